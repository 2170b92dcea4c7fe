"""Where the parameters come from: a regression, a summary or someone else's draws."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from melo_engine.arrays import (
    Columns,
    Floats,
    finite_array,
    numeric_columns,
    row_norms,
    symmetric_matrix,
)
from melo_engine.binary.fit import BinaryFit, fit_binary
from melo_engine.binary.sampling import sample_binary
from melo_engine.convergence import chain_diagnostics, disagreement
from melo_engine.errors import InputError
from melo_engine.models.ratio.targets import BoundTargets
from melo_engine.monte_carlo import Averages, Batch, Run, average, batch_groups, delta_method
from melo_engine.options import FEWEST_DRAWS, Options
from melo_engine.ratios import SamplingRoot
from melo_engine.student import REGRESSION_PRIOR, StudentPosterior, fit_regression

SUPPLIED_GROUPS = 30
"""Few enough that each stretch of a chain is long beside its autocorrelation."""


@dataclass(frozen=True)
class Regression:
    """Parameters are named after the regressors and `intercept`. A binary outcome holds 0 and 1."""

    data: Columns
    outcome: str
    regressors: Sequence[str]
    family: Literal["linear", "probit", "logit"] = "linear"
    intercept: bool = True


@dataclass(frozen=True)
class Summary:
    """Another program's output. The posterior is normal, or t with `degrees_of_freedom`."""

    estimates: Mapping[str, float]
    covariance: ArrayLike
    """In the order of `estimates`."""
    degrees_of_freedom: float | None = None


@dataclass(frozen=True)
class Draws:
    """Posterior draws by parameter, in the order in which the chains made them."""

    values: Columns


class Sampler(Protocol):
    def __call__(self, targets: BoundTargets, options: Options) -> tuple[Averages, Floats, Run]:
        """The averages, a root of the estimates' covariance, and how the draws were made."""


@dataclass(frozen=True, kw_only=True)
class Parameters:
    source: Literal["linear", "probit", "logit", "summary", "draws"]
    names: list[str]
    estimate: Floats
    sampling_root: SamplingRoot
    reference_degrees: float
    sample: Sampler
    prior: str
    student: StudentPosterior | None = None
    """The posterior, where it admits closed forms."""
    binary: BinaryFit | None = None
    n_obs: int | None = None
    r_squared: float | None = None
    log_likelihood: float | None = None

    @property
    def separated(self) -> bool:
        return self.binary is not None and self.binary.maximum_likelihood is None


def parameters_of(source: Regression | Summary | Draws, options: Options) -> Parameters:
    if isinstance(source, Regression):
        if source.family == "linear":
            return _from_least_squares(source, options)
        fit = fit_binary(
            source.data,
            source.outcome,
            source.regressors,
            source.family,
            source.intercept,
            None,
            options,
        )
        return _from_binary(fit, source.family)
    if options.standard_errors != "classical":
        raise InputError(
            "invalid_request",
            "Robust and clustered errors need a regression on data. With a summary, send the "
            "robust covariance itself.",
        )
    return _from_summary(source) if isinstance(source, Summary) else _from_draws(source)


def _student_sampler(posterior: StudentPosterior) -> Sampler:
    def sample(targets: BoundTargets, options: Options) -> tuple[Averages, Floats, Run]:
        options.require_sampler("A target that is not linear over linear")
        averages, run = posterior.sample(targets.terms, len(targets.names), options, scored=True)
        return delta_method(averages, run, map(posterior.statistic_root, averages.half_jacobians))

    return sample


def _from_least_squares(source: Regression, options: Options) -> Parameters:
    names = [*source.regressors, source.outcome]
    columns = numeric_columns(source.data, names)
    fit = fit_regression(names, columns, options, source.intercept)
    return Parameters(
        source="linear",
        names=fit.names,
        estimate=fit.posterior.estimate,
        sampling_root=fit.posterior.sampling_root,
        reference_degrees=fit.posterior.reference_degrees,
        sample=_student_sampler(fit.posterior),
        prior=REGRESSION_PRIOR,
        student=fit.posterior,
        n_obs=len(columns[0]),
        r_squared=fit.r_squared,
    )


def _from_binary(fit: BinaryFit, family: Literal["probit", "logit"]) -> Parameters:
    def sample(targets: BoundTargets, options: Options) -> tuple[Averages, Floats, Run]:
        return sample_binary(
            fit, lambda draws: targets.terms(draws @ fit.to_raw.T), len(targets.names), options
        )

    return Parameters(
        source=family,
        names=fit.names,
        estimate=fit.to_raw @ fit.best.centre,
        sampling_root=fit.sampling_root,
        reference_degrees=fit.reference_degrees,
        sample=sample,
        prior=fit.prior,
        binary=fit,
        n_obs=fit.n_rows,
        log_likelihood=fit.log_likelihood,
    )


def _from_summary(source: Summary) -> Parameters:
    estimate = finite_array(list(source.estimates.values()), "summary.estimates")
    nu = math.inf if source.degrees_of_freedom is None else source.degrees_of_freedom
    if not (estimate.size and nu > 2):
        raise InputError(
            "invalid_request", "A summary needs an estimate, and degrees_of_freedom above 2 if any."
        )
    covariance = symmetric_matrix(source.covariance, len(estimate), "summary.covariance")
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
    posterior = StudentPosterior(estimate, root, nu)
    return Parameters(
        source="summary",
        names=list(source.estimates),
        estimate=estimate,
        sampling_root=posterior.sampling_root,
        reference_degrees=nu,
        sample=_student_sampler(posterior),
        prior="flat",
        student=posterior,
    )


def _from_draws(source: Draws) -> Parameters:
    names = list(source.values)
    columns = numeric_columns(source.values, names)
    if not columns or len(columns[0]) < FEWEST_DRAWS:
        raise InputError("too_few_rows", f"Send at least {FEWEST_DRAWS} draws of each parameter.")
    draws = np.column_stack(columns)
    count, mean = len(draws), draws.mean(axis=0)
    deviations = (draws - mean) / math.sqrt(count - 1)

    def sample(targets: BoundTargets, options: Options) -> tuple[Averages, Floats, Run]:
        """With no likelihood at hand, α is a normal one's: the whitened draw."""
        options.require_sampler("A ratio from posterior draws")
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
