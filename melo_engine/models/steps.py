"""The steps that a caller drives: `prepare` reads and costs, `fit` fits, and `run` estimates."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from melo_engine.common.errors import InputError, numerical_failure
from melo_engine.common.options import Options, Progress
from melo_engine.data.design.order_checks import order_warnings
from melo_engine.data.design.redundancy import RANK_FAULTS
from melo_engine.data.sample import NO_QUOTAS, PERIOD, UNIT, Quotas, RowRoles, Sample
from melo_engine.data.table import Table
from melo_engine.inference.covariance import COVARIANCES, needs_rows
from melo_engine.numerics.work import Work
from melo_engine.results.types import Result

Fit = TypeVar("Fit")
Answer = TypeVar("Answer", bound=Result)


@dataclass(frozen=True, kw_only=True)
class Specification(RowRoles, ABC, Generic[Fit, Answer]):
    """What a model is to estimate. Its fields are the request's: see `common/fields.py`."""

    @property
    def stand_in(self) -> str | None:
        """The field that takes the place of rows of data, if one does."""
        return None

    @property
    def needs_sampler(self) -> bool:
        """Whether only importance sampling or a Markov chain gives the posterior."""
        return False

    @property
    def takes_algorithm(self) -> bool:
        """Whether those may give it."""
        return self.needs_sampler

    @property
    def never_samples(self) -> bool:
        """Whether draws would add nothing, so that the method is `analytic` whatever was asked."""
        return False

    @property
    def is_least_squares(self) -> bool:
        """Whether the parameters are those of least squares, in one stage or two, or means."""
        return False

    @property
    def takes_jackknife(self) -> bool:
        return self.is_least_squares

    def check(self, options: Options) -> None:
        """Refuse fields that don't go together. Each has passed its own checks."""
        if options.uses_clusters != (self.cluster is not None):
            kind = options.standard_errors if options.uses_clusters else "cluster"
            raise InputError(
                "invalid_request",
                f"`standard_errors` '{kind}' and the column `cluster` go together.",
            )
        if options.standard_errors == "cluster_jackknife" and not self.takes_jackknife:
            raise InputError(
                "invalid_request",
                "standard_errors 'cluster_jackknife' is for least squares (a linear `regression`, "
                "`means`, an optimum or IV) and Poisson regressions. This model's posterior would "
                "have to be sampled again without each cluster. Use 'cluster'.",
            )
        if self.weights_kind == "frequency" and options.uses_periods:
            raise InputError(
                "invalid_request",
                f"With '{options.standard_errors}' a row is one period, so has no frequency.",
            )
        if options.standard_errors == "driscoll_kraay" and self.time_column is None:
            raise InputError(
                "invalid_request",
                "standard_errors 'driscoll_kraay' is for a regression or means on a panel, and "
                "needs its `time_column`.",
            )
        if self.stand_in and needs_rows(options):
            raise InputError(
                "invalid_request",
                f"Robust and clustered errors need rows of data, not `{self.stand_in}`. With a "
                "summary, send the robust covariance itself.",
            )

    def needless_fields(self, options: Options) -> Iterator[str]:
        """Why a field has no effect. The service refuses it; Python, which once took it, warns."""
        if not self.takes_algorithm and (options.algorithm, options.burn_in) != (None, None):
            yield (
                "`sampler.algorithm` and `sampler.burn_in` are for a probit only, or another "
                "regression that is not linear."
            )

    def sampled_part(self, fit: Fit) -> str | None:
        """What of this fit's estimates has no closed form, as the subject of a sentence."""
        return None

    @abstractmethod
    def read(self, table: Table | None, options: Options, quotas: Quotas) -> Sample:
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
    fit: object | None = None

    @property
    def has_closed_form(self) -> bool:
        """A question for after `fit`."""
        return self.specification.sampled_part(self.fit) is None

    def check_method(self) -> None:
        """After `fit`: refuse the method `analytic` where there is no closed form."""
        _check_method(self.specification, self.fit, self.options)


def prepare(
    specification: Specification[Any, Answer],
    data: Table | Sample | None,
    options: Options,
    quotas: Quotas = NO_QUOTAS,
) -> Prepared[Answer]:
    """Read the sample, unless `data` is one already, and work out the cost of the rest.

    It keeps no reference to the table, whose cells can outweigh the fit many times over.
    """
    with _FloatingPoint():
        sample, options = _sample_and_options(specification, data, options, quotas)
        work = specification.work(sample, options)
        setup = COVARIANCES[options.standard_errors].setup_work(sample)
        return Prepared(specification, sample, options, Work(work.checks + setup, work.rest))


def run_at_once(
    specification: Specification[Any, Answer], table: Table | None, options: Options
) -> Answer:
    """`prepare` and `run` for a caller that has no quotas, and so no use for the cost."""
    with _FloatingPoint():
        sample, options = _sample_and_options(specification, table, options, NO_QUOTAS)
        fitted, sample = _fit(specification, sample, options)
        _check_method(specification, fitted, options)
        return _result(specification, fitted, sample, options)


def _sample_and_options(
    specification: Specification[Any, Any],
    data: Table | Sample | None,
    options: Options,
    quotas: Quotas,
) -> tuple[Sample, Options]:
    """The options get the defaults that depend on the model and the sample."""
    if specification.weights_kind == "sampling" and not needs_rows(options):
        options = replace(options, standard_errors="robust")
    if specification.never_samples:
        options = replace(options, method="analytic")
    sample = data if isinstance(data, Sample) else _read(specification, data, options, quotas)
    options = COVARIANCES[options.standard_errors].with_defaults(options, sample)
    if not options.uses_periods:
        for role in (PERIOD, UNIT):
            sample.carried.pop(role, None)
    return sample, options


def _read(
    specification: Specification[Any, Any], table: Table | None, options: Options, quotas: Quotas
) -> Sample:
    sample = specification.read(table, options, quotas)
    if table is not None:
        has_lags = sample.used is not None and "lags" in sample.used.dropped
        sample.warnings += order_warnings(
            table, specification, has_lags=has_lags, is_hac=options.uses_periods
        )
    return sample


def fit(prepared: Prepared[Answer]) -> Prepared[Answer]:
    """With its posterior, which finds the faults that are left in the input."""
    specification, sample, options = prepared.specification, prepared.sample, prepared.options
    with _FloatingPoint():
        fitted, sample = _fit(specification, sample, options)
    return Prepared(specification, sample, options, prepared.work, fitted)


def run(prepared: Prepared[Answer], progress: Progress | None = None) -> Answer:
    """Fits first, unless the caller has. `progress` takes the place of that in the options."""
    if prepared.fit is None:
        prepared = fit(prepared)
    prepared.check_method()
    options = replace(prepared.options, progress=progress) if progress else prepared.options
    with _FloatingPoint():
        return _result(prepared.specification, prepared.fit, prepared.sample, options)


def _check_method(specification: Specification[Fit, Any], fitted: Fit, options: Options) -> None:
    if subject := specification.sampled_part(fitted):
        options.require_sampler(subject)


def _result(
    specification: Specification[Fit, Answer], fitted: Fit, sample: Sample, options: Options
) -> Answer:
    options.report(0.0)
    result = specification.estimate(fitted, sample, options)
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


class _FloatingPoint:
    """Lets overflow run its course, since results are checked, and explains a failed solve."""

    def __enter__(self) -> None:
        self._state = np.errstate(all="ignore")
        self._state.__enter__()

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._state.__exit__(None, None, None)
        if error and isinstance(error, np.linalg.LinAlgError | ArithmeticError):
            raise numerical_failure("The estimate") from error
