"""MELO portfolio weights, with or without limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from melo_engine.arrays import Floats, chosen, row_norms
from melo_engine.distributions import critical_t
from melo_engine.errors import InputError
from melo_engine.guard import estimator
from melo_engine.models.portfolio.blend import Blend
from melo_engine.models.portfolio.exact_sets import exact_sets
from melo_engine.models.portfolio.feasible_set import TOLERANCE, Bounds, FeasibleSet, Group
from melo_engine.models.portfolio.limited_blend import LimitedBlend
from melo_engine.models.portfolio.limited_draws import sample_within_limits
from melo_engine.models.portfolio.plausibility import implausible, implausible_bounds
from melo_engine.models.portfolio.plug_in import limited_tangency, tangency
from melo_engine.models.portfolio.posterior import (
    PortfolioPrior,
    Shrinkage,
    form_posterior,
)
from melo_engine.models.portfolio.sample import Moments, summarise
from melo_engine.models.portfolio.variance import covariance_root
from melo_engine.models.portfolio.warnings import (
    few_clusters,
    interval_warnings,
    premium_warnings,
)
from melo_engine.monte_carlo import quantile_interval
from melo_engine.options import Options
from melo_engine.reporting import Sampled, Values, result_fields
from melo_engine.results import Result
from melo_engine.sandwich import Sandwich, reference_degrees


@dataclass
class PortfolioDiagnostics:
    """The MELO portfolio at the estimated moments. Its in-sample performance is optimistic."""

    tangency_share: float
    """The tangency portfolio's share of the blend; the rest is minimum variance. Under limits, 1 is
    the best portfolio within them and 0 the safest, and the path between the two may bend."""
    minimum_variance_weights: dict[str, float]
    """The minimum-variance portfolio, without limits."""
    probability_negative_denominator: float
    """The posterior probability that 1′Σ⁻¹μ < 0, where no unlimited tangency portfolio exists."""
    expected_return: float
    """Including the risk-free rate."""
    volatility: float
    """The standard deviation of the excess return."""
    sharpe_ratio: float
    """The expected excess return over the volatility."""
    annualised: bool
    """Whether the three figures above are per year, not per period."""
    gross_leverage: float
    """The sum of the absolute weights."""
    at_bound: list[str]
    """Assets held at a bound. Their standard error is zero; their interval is not a point."""
    shrinkage_intensity: float | None
    """Ledoit and Wolf's weight on the shrinkage target."""
    effective_draws: float | None
    """The sampler's effective sample size."""


@dataclass(kw_only=True)
class PortfolioResult(Result):
    """Portfolio weights that sum to one. The plug-in is the maximum-Sharpe portfolio."""

    model: Literal["portfolio"] = "portfolio"
    """The model."""
    weights: dict[str, float]
    """The estimates by asset."""
    diagnostics: PortfolioDiagnostics
    """The blend, and the portfolio's performance in the sample."""


@estimator
def estimate_portfolio(
    returns: ArrayLike | Moments,
    *,
    assets: Sequence[str] | None = None,
    risk_free_per_period: ArrayLike = 0.0,
    periods_per_year: float | None = None,
    bounds: Bounds | None = None,
    groups: Sequence[Group] = (),
    shrinkage: Shrinkage | None = None,
    prior: PortfolioPrior | None = None,
    options: Options | None = None,
) -> PortfolioResult:
    """`returns` are fractions, a row for each period and a column for each of `assets`."""
    options = options or Options()
    sample = summarise(returns, assets, risk_free_per_period)
    if sample.deviations is None and options.standard_errors != "classical":
        raise InputError("invalid_request", "Robust and clustered errors need rows, not moments.")
    sandwich = Sandwich.requested(options, sample.n_periods)
    posterior = form_posterior(sample, shrinkage, prior)
    limits = FeasibleSet.of(sample.assets, bounds or Bounds(), groups) if bounds or groups else None
    options.report(0.0)

    level = options.confidence_level
    blend = Blend(posterior)
    rule = LimitedBlend(posterior, limits) if limits and limits.restricts else blend
    weights, sampled = (
        _sample(rule, options) if options.method == "sampler" else (rule.weights, None)
    )
    melo = Values(weights, covariance_root(rule.differential(), posterior, sandwich))
    degrees = reference_degrees(sandwich, sample.n_periods - 1)
    if isinstance(rule, LimitedBlend):
        interval = _interval_within_limits(rule, melo, sandwich, critical_t(level, degrees))
        best, sets = limited_tangency(rule), None
    else:
        interval = melo.wald_interval(level, degrees)
        best, sets = tangency(blend), exact_sets(blend, sandwich, level)
    plug_in = best and Values(best[0], covariance_root(best[1], posterior, sandwich))

    diagnostics = _diagnostics(blend, rule, weights, sampled, periods_per_year)
    warnings = implausible(posterior, periods_per_year) + implausible_bounds(bounds, groups)
    warnings += premium_warnings(rule, plug_in is not None, level)
    warnings += interval_warnings(rule, sampled is not None)
    warnings += few_clusters(sample.assets, sandwich)
    fields = result_fields(
        sample.assets,
        melo,
        interval,
        plug_in,
        sampled,
        options=options,
        n_obs=sample.n_periods,
        prior=posterior.description,
        warnings=warnings,
        robust_sets=sets,
    )
    by_asset = dict(zip(sample.assets, weights.tolist(), strict=True))
    return PortfolioResult(**fields, weights=by_asset, diagnostics=diagnostics)


def _sample(rule: Blend | LimitedBlend, options: Options) -> tuple[Floats, Sampled]:
    if isinstance(rule, LimitedBlend):
        return rule.weights, sample_within_limits(rule, options)
    averages, run = rule.sample(options)
    credible = quantile_interval(averages.values, options.confidence_level)
    return averages.estimate, Sampled(row_norms(averages.mc_root), credible, run)


def _interval_within_limits(
    rule: LimitedBlend, melo: Values, sandwich: Sandwich | None, critical: float
) -> Floats:
    """Other data could free a weight that the limits pin, so its interval is not a point."""
    errors, pinned = melo.std_error, melo.std_error <= TOLERANCE
    if pinned.any():
        change = rule.differential(rule.chosen.slope_if_freed())
        freed = row_norms(covariance_root(change, rule.posterior, sandwich))
        # An asset that is the whole portfolio loses what another gains.
        errors = np.where(pinned, np.where(freed > 0, freed, freed.max()), errors)
    ends = rule.limits.clip(rule.weights + np.outer([-critical, critical], errors))
    return np.array([np.minimum(ends[0], rule.weights), np.maximum(ends[1], rule.weights)])


def _diagnostics(
    blend: Blend,
    rule: Blend | LimitedBlend,
    weights: Floats,
    sampled: Sampled | None,
    periods_per_year: float | None,
) -> PortfolioDiagnostics:
    posterior, periods = blend.posterior, periods_per_year or 1.0
    assets = posterior.sample.assets
    premium = float(posterior.mean @ weights) * periods
    whitened = posterior.upper @ weights
    volatility = math.sqrt(whitened @ whitened / posterior.nu * periods)
    return PortfolioDiagnostics(
        tangency_share=rule.tangency_share,
        minimum_variance_weights=dict(zip(assets, (blend.u / blend.a).tolist(), strict=True)),
        probability_negative_denominator=blend.probability_negative,
        expected_return=premium + posterior.sample.risk_free * periods,
        volatility=volatility,
        sharpe_ratio=premium / volatility,
        annualised=periods_per_year is not None,
        gross_leverage=float(np.abs(weights).sum()),
        at_bound=chosen(assets, ~rule.chosen.face.free) if isinstance(rule, LimitedBlend) else [],
        shrinkage_intensity=posterior.intensity,
        effective_draws=sampled.run.effective_draws if sampled else None,
    )
