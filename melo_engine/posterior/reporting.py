"""From a model's arrays to the fields of its result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from melo_engine.common.errors import numerical_failure, quote_all
from melo_engine.common.options import Method, Options
from melo_engine.numerics.arrays import Floats, chosen, row_norms
from melo_engine.numerics.distributions import critical_t
from melo_engine.posterior.monte_carlo import Run
from melo_engine.posterior.sampling_warnings import sampling_warnings
from melo_engine.results.types import Coefficient, ConfidenceSet, Estimate, PlugIn, UsedSettings
from melo_engine.results.warning_codes import ResultWarning, Severity
from melo_engine.version import __version__


class Values:
    """Estimates, with a root of their covariance: covariance = root·root′."""

    def __init__(self, estimate: Floats, root: Floats) -> None:
        self.estimate, self.root, self.std_error = estimate, root, row_norms(root)

    def coefficients(self, names: Sequence[str]) -> list[Coefficient]:
        return list(map(Coefficient, names, self.estimate.tolist(), self.std_error.tolist()))

    def wald_interval(self, level: float, degrees_of_freedom: float) -> Floats:
        margin = critical_t(level, degrees_of_freedom) * self.std_error
        return np.array([self.estimate - margin, self.estimate + margin])


@dataclass(frozen=True)
class Sampled:
    """What a sampler adds to each estimate."""

    mc_error: Floats
    credible_interval: Floats
    """Shape (2, estimates)."""
    run: Run


class ResultFields(TypedDict):
    method: Method
    n_obs: int | None
    warnings: list[ResultWarning]
    estimates: list[Estimate]
    covariance: list[list[float]] | None
    settings: UsedSettings


def result_fields(
    names: Sequence[str],
    melo: Values,
    interval: Floats,
    plug_in: Values | None,
    sampled: Sampled | None,
    *,
    options: Options,
    n_obs: int | None,
    prior: str,
    warnings: list[ResultWarning],
    robust_sets: Sequence[ConfidenceSet | None] | None = None,
) -> ResultFields:
    """The shared fields. A plug-in that isn't finite becomes None; anything else is an error."""
    std_error = melo.std_error
    _require_finite(names, melo.estimate, std_error, interval[0], interval[1])
    nothing = [None] * len(names)
    if sampled:
        _require_finite(names, sampled.mc_error, *sampled.credible_interval)
        warnings = warnings + sampling_warnings(
            names, melo.estimate, std_error, sampled.mc_error, sampled.run, options
        )
    run = sampled.run if sampled else None
    estimates = map(
        Estimate,
        names,
        melo.estimate.tolist(),
        std_error.tolist(),
        _pairs(interval),
        robust_sets or nothing,
        _pairs(sampled.credible_interval) if sampled else nothing,
        sampled.mc_error.tolist() if sampled else nothing,
        _plug_ins(plug_in) if plug_in else nothing,
    )
    return ResultFields(
        method="sampler" if sampled else "analytic",
        n_obs=n_obs,
        warnings=warnings,
        estimates=list(estimates),
        covariance=(melo.root @ melo.root.T).tolist() if options.include_covariance else None,
        settings=UsedSettings(
            version=__version__,
            standard_errors=options.standard_errors,
            confidence_level=options.confidence_level,
            prior=prior,
            seed=options.seed if run and run.algorithm != "supplied" else None,
            draws=run.draws if run else None,
            algorithm=run.algorithm if run else None,
            burn_in=run.burn_in if run else None,
            hac_lags=options.hac_lags,
            likelihood=run.likelihood if run else None,
        ),
    )


def tail_severity(estimate: Floats, credible_interval: Floats) -> Severity:
    """A thin tail is critical once it has drawn an estimate out of its credible interval."""
    low, high = credible_interval
    return "critical" if ((estimate < low) | (estimate > high)).any() else "caution"


def _pairs(ends: Floats) -> list[tuple[float, float]]:
    return list(zip(ends[0].tolist(), ends[1].tolist(), strict=True))


def _plug_ins(values: Values) -> list[PlugIn | None]:
    pairs = zip(values.estimate.tolist(), values.std_error.tolist(), strict=True)
    return [
        PlugIn(value, error) if math.isfinite(value + error) else None for value, error in pairs
    ]


def _require_finite(names: Sequence[str], *figures: Floats) -> None:
    finite = np.isfinite(figures)
    if np.count_nonzero(finite) < finite.size:
        failed = chosen(names, np.asarray(~finite.all(axis=0)))
        raise numerical_failure(f"The estimate of {quote_all(failed)}")
