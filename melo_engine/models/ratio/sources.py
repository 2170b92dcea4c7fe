"""Where the parameters come from: a regression, means, a summary or someone else's draws."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.common.fields import OR_INFINITE, DataByName, Length, Matrix, Range
from melo_engine.common.options import FEWEST_DRAWS, Options
from melo_engine.data.design.groups import mean_names
from melo_engine.data.sample import Sample
from melo_engine.inference.covariance import NO_ROWS, covariance_of
from melo_engine.models.ratio.targets import BoundTargets
from melo_engine.numerics.arrays import Floats, chosen, finite_array, row_norms, symmetric_matrix
from melo_engine.numerics.distributions import critical_t
from melo_engine.posterior.binary.fit import BinaryFit, fit_binary
from melo_engine.posterior.binary.sampling import sample_binary
from melo_engine.posterior.convergence import chain_diagnostics, disagreement
from melo_engine.posterior.labelled import by_name, in_order
from melo_engine.posterior.means import MEANS_PRIOR, MeansPosterior, fit_means
from melo_engine.posterior.monte_carlo import (
    Averages,
    Batch,
    Run,
    Terms,
    average,
    batch_groups,
    delta_method,
)
from melo_engine.posterior.ratios import SamplingRoot
from melo_engine.posterior.rescaling import rescaled_values, rescaling_of
from melo_engine.posterior.student import (
    REGRESSION_PRIOR,
    LeastSquares,
    StudentPosterior,
    fit_regression,
)

Source = Literal["linear", "probit", "logit", "means", "summary", "draws"]
SUPPLIED_GROUPS = 30
"""Few enough that each stretch of a chain is long beside its autocorrelation."""


@dataclass(frozen=True)
class Summary:
    """Another program's output. The posterior is normal, or t with `degrees_of_freedom`.

    A pandas Series will do for a mapping by name, and a frame with labels for the covariance.
    """

    estimates: Annotated[DataByName, Length(1)]
    """`{name: value}`."""
    covariance: Matrix | Mapping[str, DataByName] | None = None
    """Rows in the order of `estimates`; or `{name: {name: value}}`, which needs no order."""
    degrees_of_freedom: Annotated[float, Range(gt=2), OR_INFINITE] | None = None
    """Makes the posterior Student's t rather than normal."""
    std_errors: DataByName | None = None
    """`{name: value}`, in place of `covariance`, for independent estimates."""

    @property
    def named(self) -> dict[str, float]:
        return by_name(self.estimates, "summary.estimates", "invalid_request")


class Sampler(Protocol):
    def __call__(self, targets: BoundTargets, options: Options) -> tuple[Averages, Floats, Run]:
        """The averages, a root of the estimates' covariance, and how the draws were made."""


@dataclass(frozen=True, kw_only=True)
class Parameters:
    source: Source
    names: list[str]
    estimate: Floats
    sampling_root: SamplingRoot
    reference_degrees: float
    sample: Sampler
    prior: str
    student: StudentPosterior | None = None
    """The posterior, where it admits closed forms."""
    means: MeansPosterior | None = None
    binary: BinaryFit | None = None
    n_obs: int | None = None
    r_squared: float | None = None
    log_likelihood: float | None = None

    @property
    def separated(self) -> bool:
        return self.binary is not None and self.binary.maximum_likelihood is None

    def critical_values(self, level: float, gradients: Floats) -> Floats:
        """Of the t statistic of each of gradients·θ̂."""
        if self.means is None:
            return np.full(len(gradients), critical_t(level, self.reference_degrees))
        degrees = self.means.degrees_for(gradients)
        return np.array([critical_t(level, each) for each in degrees.tolist()])


def from_regression(
    sample: Sample,
    outcome: str,
    regressors: Sequence[str],
    family: Literal["linear", "probit", "logit"],
    intercept: bool,
    options: Options,
) -> Parameters:
    if family != "linear":
        fit = fit_binary(sample, outcome, regressors, family, intercept, None, options)
        return from_binary(fit, family)
    names, covariance = [*regressors, outcome], covariance_of(sample, options)
    return _from_least_squares(
        fit_regression(names, sample.columns(names), sample, covariance, intercept)
    )


def _student_sampler(posterior: StudentPosterior) -> Sampler:
    def sample(targets: BoundTargets, options: Options) -> tuple[Averages, Floats, Run]:
        averages, run = posterior.sample(targets.terms, len(targets.names), options, scored=True)
        rescaled = rescaled_values(posterior, targets.values, targets.used_positions, options)
        if rescaled is not None:
            averages.values[: len(rescaled)] = rescaled[:, : averages.values.shape[1]]
        halves = np.split(posterior.statistic_root(np.concatenate(averages.half_jacobians)), 2)
        return delta_method(averages, run, halves)

    return sample


def _from_least_squares(fit: LeastSquares) -> Parameters:
    return Parameters(
        source="linear",
        names=fit.names,
        estimate=fit.posterior.estimate,
        sampling_root=fit.posterior.sampling_root,
        reference_degrees=fit.posterior.reference_degrees,
        sample=_student_sampler(fit.posterior),
        prior=REGRESSION_PRIOR,
        student=fit.posterior,
        n_obs=fit.posterior.covariance.n_obs,
        r_squared=fit.r_squared,
    )


def from_binary(fit: BinaryFit, family: Source) -> Parameters:
    def sample(targets: BoundTargets, options: Options) -> tuple[Averages, Floats, Run]:
        rescale = rescaling_of(fit, options)

        def terms(draws: Floats) -> Terms:
            found = targets.terms(draws @ fit.to_raw.T)
            if rescale:
                found.values[:, : len(targets.names)] = targets.values(
                    rescale(draws) @ fit.to_raw.T
                )
            return found

        return sample_binary(fit, terms, len(targets.names), options)

    return Parameters(
        source=family,
        names=fit.names,
        estimate=fit.to_raw @ fit.best.centre,
        sampling_root=fit.sampling_root,
        reference_degrees=fit.reference_degrees,
        sample=sample,
        prior=fit.prior,
        binary=fit,
        n_obs=fit.n_obs,
        log_likelihood=fit.log_likelihood,
    )


def from_means(sample: Sample, options: Options) -> Parameters:
    posterior = fit_means(sample, options)
    return Parameters(
        source="means",
        names=mean_names(sample),
        estimate=posterior.estimate,
        sampling_root=posterior.sampling_root,
        reference_degrees=posterior.reference_degrees,
        sample=_student_sampler(posterior),
        prior=MEANS_PRIOR,
        student=posterior,
        means=posterior,
        n_obs=sample.n_obs,
    )


def from_summary(source: Summary) -> Parameters:
    estimate = finite_array(list(source.named.values()), "summary.estimates")
    nu = math.inf if source.degrees_of_freedom is None else source.degrees_of_freedom
    if not (estimate.size and nu > 2):
        raise InputError(
            "invalid_request", "A summary needs an estimate, and degrees_of_freedom above 2 if any."
        )
    covariance = symmetric_matrix(_in_order(source), len(estimate), "summary.covariance")
    scale = np.sqrt(covariance.diagonal())
    scale[scale == 0] = 1
    variances, directions = np.linalg.eigh(covariance / scale / scale[:, None])
    if variances[0] < -1e-9 * variances[-1]:
        raise InputError(
            "invalid_covariance",
            "summary.covariance is not positive semi-definite. Check its order, and send it with "
            "more digits.",
        )
    root = scale[:, None] * directions * np.sqrt(np.maximum(variances, 0))
    posterior = StudentPosterior(estimate, root, nu, NO_ROWS)
    return Parameters(
        source="summary",
        names=list(source.named),
        estimate=estimate,
        sampling_root=posterior.sampling_root,
        reference_degrees=nu,
        sample=_student_sampler(posterior),
        prior="flat",
        student=posterior,
    )


def _in_order(summary: Summary) -> ArrayLike:
    matrix, names = summary.covariance, list(summary.named)
    if (matrix is None) == (summary.std_errors is None):
        raise InputError(
            "invalid_request", "A summary takes exactly one of `covariance` and `std_errors`."
        )
    if matrix is None:
        return np.diag(_std_errors(summary) ** 2)
    if not isinstance(matrix, Mapping):
        return in_order(matrix, names, "summary.covariance")
    try:
        keys = list(summary.estimates.keys())
        return [[matrix[row][column] for column in keys] for row in keys]
    except KeyError as error:
        detail = f"`summary.covariance` lacks an entry for {quote(error.args[0])}."
        raise InputError("invalid_covariance", detail) from None


def _std_errors(summary: Summary) -> Floats:
    given = by_name(summary.std_errors, "summary.std_errors", "invalid_covariance")
    names = list(summary.named)
    if odd := sorted(set(names) ^ set(given)):
        detail = f"`summary.std_errors` and `summary.estimates` don't both have {quote_all(odd)}."
        raise InputError("invalid_covariance", detail)
    errors = finite_array([given[name] for name in names], "summary.std_errors")
    if negative := chosen(names, errors < 0):
        detail = f"`summary.std_errors` is negative for {quote_all(negative)}."
        raise InputError("invalid_covariance", detail)
    return errors


def from_draws(given: Sample) -> Parameters:
    names = given.names
    if given.n_rows < FEWEST_DRAWS:
        raise InputError("too_few_rows", f"Send at least {FEWEST_DRAWS} draws of each parameter.")
    draws = np.ascontiguousarray(np.transpose(given.values))
    count, mean = len(draws), draws.mean(axis=0)
    deviations = (draws - mean) / math.sqrt(count - 1)

    def sample(targets: BoundTargets, options: Options) -> tuple[Averages, Floats, Run]:
        """With no likelihood at hand, α is a normal one's: the whitened draw."""
        used = targets.used_positions
        whitened = _whiten(deviations[:, used]) * math.sqrt(count)
        n_groups = min(SUPPLIED_GROUPS, count)

        def batches() -> Iterator[Batch]:
            rows = slice(0, 0)
            for groups in batch_groups(count, n_groups, len(names) + len(targets.names)):
                rows = slice(rows.stop, rows.stop + len(groups))
                yield Batch(groups, targets.terms(draws[rows]), whitened[rows])

        averages = average(batches(), count, n_groups, options)
        r_hat, effective = chain_diagnostics(deviations[:, None, used])
        run = Run("supplied", count, min(effective, count), r_hat=r_hat, doubts=disagreement(r_hat))
        return delta_method(averages, run, averages.half_jacobians)

    return Parameters(
        source="draws",
        names=names,
        estimate=mean,
        sampling_root=lambda gradients: gradients @ deviations.T,
        reference_degrees=math.inf,
        sample=sample,
        prior="that of the supplied draws",
    )


def _whiten(deviations: Floats) -> Floats:
    """An orthonormal basis of the columns, which may be constant or collinear."""
    varying = deviations[:, np.ptp(deviations, axis=0) > 0]
    basis, strengths, _ = np.linalg.svd(varying / row_norms(varying.T), full_matrices=False)
    return np.asarray(basis[:, strengths > 1e-7])
