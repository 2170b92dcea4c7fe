"""From a request's bytes to its result's. Every route and the command line go through here."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from melo_engine import InputError, Options
from melo_engine.options import DEFAULT_SEED, Progress
from service.examples import load_examples
from service.limits import Limits
from service.models import MODELS
from service.models.model import Inputs, Work
from service.packing import pack_input, unpack_input
from service.problems import Problem
from service.schemas.common import ModelRequest, SamplerOptions
from service.schemas.reading import ReadOptions
from service.schemas.requests import validate_request
from service.schemas.results import result_json
from service.tables import Table, parse_json, table_from_json

CHEAP_CHECK_SECONDS = 3.0
"""Checks that take longer are left to the job, whose error then names the cause."""
DEFAULT_READING = ReadOptions()
DEFAULT_SAMPLER = SamplerOptions()


@dataclass(frozen=True)
class Estimation:
    """A request that is ready to run, now or after storage."""

    request: ModelRequest
    inputs: Inputs
    options: Options
    work: Work
    synchronous: bool

    @classmethod
    def of(cls, request: ModelRequest, inputs: Inputs, synchronous: bool = False) -> "Estimation":
        sampler = request.sampler or DEFAULT_SAMPLER
        options = Options(
            method=request.method,
            confidence_level=request.confidence_level,
            standard_errors=request.standard_errors,
            clusters=inputs.clusters,
            include_covariance=request.include_covariance,
            draws=sampler.draws,
            seed=DEFAULT_SEED if sampler.seed is None else sampler.seed,
            algorithm=sampler.algorithm,
            burn_in=sampler.burn_in,
        )
        work = MODELS[request.model].work(request, inputs, options)
        return cls(request, inputs, options, work, synchronous)

    @property
    def model(self) -> str:
        return self.request.model

    @property
    def method(self) -> str:
        return str(self.request.method)

    @property
    def work_seconds(self) -> float:
        return self.work.seconds

    def run(self, progress: Progress | None = None) -> bytes:
        """The result as JSON. `progress` gets the share that is done, and may raise to stop."""
        options = replace(self.options, progress=progress) if progress else self.options
        with _refusals_as_problems(self.synchronous):
            result = MODELS[self.model].estimate(self.request, self.inputs, options)
            result.warnings = self.inputs.warnings + result.warnings
            return result_json(result)

    def check(self) -> None:
        """Run only as far as the estimator's own checks of its input."""
        with contextlib.suppress(_Checked):
            self.run(_stop)

    def pack(self) -> bytes:
        return pack_input(self.request, self.inputs)


def prepare(
    body: bytes,
    limits: Limits,
    *,
    synchronous: bool = False,
    read_table: Callable[[ReadOptions], Table] | None = None,
) -> Estimation:
    """Read and check a request. `read_table` supplies a file's table in place of `data`."""
    request = validate_request(parse_json(body, limits))
    request.method = request.method or ("analytic" if synchronous else "sampler")
    if synchronous and (request.method != "analytic" or request.has_binary_outcome):
        raise _needs_queue("This request needs the sampler, which runs in the queue only.")
    if request.sampler and request.sampler.draws:
        limits.enforce("max_draws", request.sampler.draws, "draws")
    with _refusals_as_problems(synchronous):
        inputs = MODELS[request.model].read(request, _table(request, limits, read_table), limits)
        request.drop_tables()
        estimation = Estimation.of(request, inputs, synchronous)
    if synchronous:
        _admit_now(estimation, limits)
    else:
        limits.enforce("max_job_work_seconds", estimation.work_seconds, "seconds of estimated work")
        if estimation.work.checks <= CHEAP_CHECK_SECONDS:
            estimation.check()
    return estimation


def unpack(packed: bytes) -> Estimation:
    return Estimation.of(*unpack_input(packed))


def warm_up() -> None:
    """Run every model once, so that no request pays for imports and first calls."""
    limits = Limits.model_construct()
    for example in load_examples().values():
        prepare(example.body, limits, synchronous=example.synchronous).run()


def _table(
    request: ModelRequest, limits: Limits, read_table: Callable[[ReadOptions], Table] | None
) -> Table | None:
    reading = request.reading or DEFAULT_READING
    if request.data is None:
        return read_table(reading) if read_table else None
    if read_table:
        raise Problem("invalid_request", "There is both a file and `data`; leave one out.")
    return table_from_json(request.data, limits, reading)


def _admit_now(estimation: Estimation, limits: Limits) -> None:
    if estimation.work_seconds > limits.max_sync_work_seconds:
        raise _needs_queue(
            f"This request is about {estimation.work_seconds:.2g} s of work, and this route takes "
            f"{limits.max_sync_work_seconds:g} s at most (MELO_MAX_SYNC_WORK_SECONDS)."
        )


def _needs_queue(cause: str) -> Problem:
    return Problem("needs_queue", f"{cause} Send it to POST /estimate?wait=30.")


class _Checked(Exception):
    """The estimator has accepted its input."""


def _stop(_share: float) -> None:
    raise _Checked


@contextlib.contextmanager
def _refusals_as_problems(synchronous: bool) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if synchronous and error.code == "no_closed_form":
            raise _needs_queue("These targets need the method 'sampler'.") from None
        raise Problem(error.code, str(error)) from None
