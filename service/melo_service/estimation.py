"""From a request's bytes to its result's. Every route and the command line go through here."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from melo_engine import InputError, Result
from melo_engine.common import Progress
from melo_engine.data import Table
from melo_engine.models import Prepared, can_screen, fit, passes_screen, run
from melo_engine.models import prepare as prepare_model
from melo_service.examples import load_examples
from melo_service.limits import Limits
from melo_service.models.model import Example
from melo_service.problems import Problem, needs_queue
from melo_service.readers.json_shapes import table_from_json
from melo_service.readers.json_text import parse_json
from melo_service.schemas.common import ModelRequest
from melo_service.schemas.reading import ReadOptions
from melo_service.schemas.requests import validate_request
from melo_service.schemas.results import result_json
from melo_service.stored_input import pack_input, unpack_input

DEFAULT_READING = ReadOptions()
LONGEST_REPEATED_FIT_SECONDS = 0.25
"""A quick fit is made at once, so that a job's faults are refused when it is sent, and its worker
makes it again."""
LONGEST_SCREENED_FIT_SECONDS = 3.0
"""A longer fit is made at once only if that of some of its rows fails."""
LONGEST_UNSCREENED_FIT_SECONDS = 1.0
"""With many columns for its rows, a part of the data tells nothing, so the whole is fitted."""


@dataclass(frozen=True)
class Estimation:
    """A request that is ready to run, now or after storage."""

    request: ModelRequest
    prepared: Prepared[Result]

    @property
    def model(self) -> str:
        return self.request.model

    @property
    def method(self) -> str:
        return str(self.prepared.options.method)

    def result(self, progress: Progress | None = None) -> Result:
        """`progress` gets the share that is done, and may raise to stop."""
        with _refusals_as_problems():
            return run(self.prepared, progress)

    def run(self, progress: Progress | None = None) -> bytes:
        """The result as JSON."""
        with _refusals_as_problems():
            return result_json(run(self.prepared, progress))

    def pack(self) -> bytes:
        return pack_input(self.request, self.prepared.sample)


def prepare(
    body: bytes,
    limits: Limits,
    *,
    synchronous: bool = False,
    read_table: Callable[[ReadOptions], Table] | None = None,
) -> Estimation:
    """Read and check a request. `read_table` supplies a file's table in place of `data`."""
    document = parse_json(body, limits, with_arrays=True)
    if isinstance(document, dict) and document.get("method") is None:
        document["method"] = "analytic" if synchronous else "sampler"
    request = validate_request(document)
    del document
    with _refusals_as_problems():
        specification, options = request.checked()
        if synchronous and (options.method != "analytic" or specification.needs_sampler):
            raise needs_queue("This request needs the sampler, which runs in the queue only.")
        if options.draws:
            limits.enforce("max_draws", options.draws, "draws")
        table = _table(request, specification.stand_in, limits, read_table)
        prepared = prepare_model(specification, table, options, limits)
        # The cells can outweigh the fit many times over.
        del table
        request.drop_tables()
        (limits.admit_now if synchronous else limits.admit_job)(prepared.work)
        if synchronous or _is_fitted_at_submission(prepared):
            prepared = fit(prepared)
            if synchronous and not prepared.has_closed_form:
                raise needs_queue("These targets need the method 'sampler'.")
            prepared.check_method()
    return Estimation(request, prepared)


def _is_fitted_at_submission(prepared: Prepared[Result]) -> bool:
    seconds = prepared.work.checks
    if seconds <= LONGEST_REPEATED_FIT_SECONDS:
        return True
    if can_screen(prepared):
        return seconds <= LONGEST_SCREENED_FIT_SECONDS and not passes_screen(prepared)
    return seconds <= LONGEST_UNSCREENED_FIT_SECONDS


def unpack(packed: bytes) -> Estimation:
    request, sample = unpack_input(packed)
    with _refusals_as_problems():
        prepared = prepare_model(request.specification(), sample, request.options())
    return Estimation(request, prepared)


def warm_up() -> None:
    """Run every model once, so that no job pays for imports and first calls."""
    for _, estimation in _examples():
        estimation.run()


def warm_up_intake() -> None:
    """The same for a process that never samples, which is spared the import of scipy.stats."""
    for example, estimation in _examples():
        estimation.pack()
        if example.synchronous:
            estimation.run()


def _examples() -> Iterator[tuple[Example, Estimation]]:
    limits = Limits.model_construct()
    for example in load_examples().values():
        yield example, prepare(example.body, limits, synchronous=example.synchronous)


def _table(
    request: ModelRequest,
    stand_in: str | None,
    limits: Limits,
    read_table: Callable[[ReadOptions], Table] | None,
) -> Table | None:
    reading = request.reading or DEFAULT_READING
    if read_table and stand_in:
        detail = f"`{stand_in}` takes the place of data; send no file."
        raise Problem("invalid_request", detail)
    if request.cells is not None:
        if read_table:
            raise Problem("invalid_request", "There is both a file and `data`; leave one out.")
        return table_from_json(request.cells, limits, reading)
    if not (read_table or stand_in):
        raise Problem("invalid_request", "`data`: this field is required, or else a file.")
    return read_table(reading) if read_table else None


@contextlib.contextmanager
def _refusals_as_problems() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise Problem(error.code, str(error)) from None
