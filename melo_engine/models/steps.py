"""The two steps: `prepare` checks the input and knows its cost; `run` computes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from melo_engine.common.errors import InputError, numerical_failure
from melo_engine.common.options import Options, Progress
from melo_engine.common.parts import convert_parts
from melo_engine.data.design.order_checks import order_warnings
from melo_engine.data.design.redundancy import RANK_FAULTS
from melo_engine.data.sample import NO_LIMITS, PERIOD, UNIT, Limits, RowRoles, Sample
from melo_engine.data.table import Table
from melo_engine.inference.covariance import COVARIANCES, needs_rows
from melo_engine.numerics.work import Work
from melo_engine.results.types import Result

Fit = TypeVar("Fit")
Answer = TypeVar("Answer", bound=Result)

LONGEST_CHECK_SECONDS = 3.0
"""Checks that take longer are left to `run`, so that a queue can accept a request promptly."""


@dataclass(frozen=True, kw_only=True)
class Specification(RowRoles, ABC, Generic[Fit, Answer]):
    """What a model is to estimate. Its fields are named like those of the HTTP request."""

    def __post_init__(self) -> None:
        super().__post_init__()
        convert_parts(self)

    @abstractmethod
    def read(self, table: Table | None, options: Options, limits: Limits) -> Sample:
        """All that the estimation needs of the table."""

    @abstractmethod
    def work(self, sample: Sample, options: Options) -> Work:
        """The cost of `fit`, and of `estimate`."""

    @abstractmethod
    def fit(self, sample: Sample, options: Options) -> Fit:
        """The posterior. It refuses every fault of the input that can be found without draws."""

    def without_redundant(self, sample: Sample) -> Sample | None:
        """The sample less the dummies that its other columns span, if it has any. It refuses a
        request whose answer would depend on which of them go."""
        return None

    @abstractmethod
    def estimate(self, fit: Fit, sample: Sample, options: Options) -> Answer:
        """The result, with the warnings that the sample doesn't carry already."""


@dataclass(frozen=True)
class Prepared(Generic[Answer]):
    specification: Specification[Any, Answer]
    sample: Sample
    options: Options
    work: Work
    fit: object | None
    """None where the checks were too long to make yet."""


def prepare(
    specification: Specification[Any, Answer],
    data: Table | Sample | None,
    options: Options,
    limits: Limits = NO_LIMITS,
    admit: Callable[[Work], None] | None = None,
) -> Prepared[Answer]:
    """`data` is a sample if it was read earlier. `admit` sees the cost first, and may raise."""
    if specification.weights_kind == "sampling" and not needs_rows(options):
        options = replace(options, standard_errors="robust")
    if specification.weights_kind == "frequency" and options.uses_periods:
        raise InputError(
            "invalid_request",
            f"With '{options.standard_errors}' a row is one period, so has no frequency.",
        )
    if options.standard_errors == "driscoll_kraay" and specification.time_column is None:
        raise InputError(
            "invalid_request",
            "standard_errors 'driscoll_kraay' is for a regression or means on a panel, and needs "
            "its `time_column`.",
        )
    if data is None and needs_rows(options):
        raise InputError(
            "invalid_request",
            "Robust and clustered errors need rows of data, not moments or a summary. With a "
            "summary, send the robust covariance itself.",
        )
    if (options.standard_errors == "cluster") != (specification.cluster is not None):
        raise InputError("invalid_request", "standard_errors 'cluster' and `cluster` go together.")
    with _floating_point():
        # Rebinding frees the table, whose cells can outweigh the fit many times over.
        sample = data = (
            data if isinstance(data, Sample) else _read(specification, data, options, limits)
        )
        options = COVARIANCES[options.standard_errors].settled(options, sample)
        if not options.uses_periods:
            for role in (PERIOD, UNIT):
                sample.carried.pop(role, None)
        work = specification.work(sample, options)
        if admit:
            admit(work)
        fit = None
        if work.checks <= LONGEST_CHECK_SECONDS:
            fit, sample = _fit(specification, sample, options)
    return Prepared(specification, sample, options, work, fit)


def _read(
    specification: Specification[Any, Any], table: Table | None, options: Options, limits: Limits
) -> Sample:
    sample = specification.read(table, options, limits)
    if table is not None:
        has_lags = sample.used is not None and "lags" in sample.used.dropped
        sample.warnings += order_warnings(
            table, specification, has_lags=has_lags, is_hac=options.uses_periods
        )
    return sample


def run(prepared: Prepared[Answer], progress: Progress | None = None) -> Answer:
    """`progress` takes the place of that in the options."""
    specification, sample, fit = prepared.specification, prepared.sample, prepared.fit
    options = replace(prepared.options, progress=progress) if progress else prepared.options
    with _floating_point():
        if fit is None:
            fit, sample = _fit(specification, sample, options)
        options.report(0.0)
        result = specification.estimate(fit, sample, options)
    result.warnings = sample.warnings + result.warnings
    result.sample = result.sample or sample.used
    return result


def _fit(
    specification: Specification[Fit, Any], sample: Sample, options: Options
) -> tuple[Fit, Sample]:
    """With the sample that was fitted. The fit finds a want of rank anyway, so a sample of full
    rank pays nothing for the search for redundant dummies."""
    try:
        return specification.fit(sample, options), sample
    except InputError as error:
        may_help = sample.dummies and error.code in RANK_FAULTS
        if (reduced := specification.without_redundant(sample) if may_help else None) is None:
            raise
    return specification.fit(reduced, options), reduced


@contextmanager
def _floating_point() -> Iterator[None]:
    """Let overflow run its course, since results are checked, and explain a failed solve."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise numerical_failure("The estimate") from error
