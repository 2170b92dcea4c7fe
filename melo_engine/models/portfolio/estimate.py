"""MELO portfolio weights, with or without limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from melo_engine.arrays import Floats, chosen, row_norms
from melo_engine.errors import InputError
from melo_engine.guard import estimator
from melo_engine.models.portfolio.blend import Blend
from melo_engine.models.portfolio.feasible_set import Bounds, Face, FeasibleSet, Group
from melo_engine.models.portfolio.plausibility import implausible
from melo_engine.models.portfolio.plug_in import constrained_tangency, tangency
from melo_engine.models.portfolio.posterior import (
    PortfolioPrior,
    Shrinkage,
    form_posterior,
)
from melo_engine.models.portfolio.projection import project
from melo_engine.models.portfolio.sample import Moments, summarise
from melo_engine.models.portfolio.variance import covariance_root
from melo_engine.models.portfolio.warnings import (
    crowding_warnings,
    missing_plug_in,
    premium_warnings,
)
from melo_engine.monte_carlo import quantile_interval
from melo_engine.options import Options
from melo_engine.reporting import Sampled, Values, result_fields
from melo_engine.results import Result
from melo_engine.sandwich import Sandwich, cluster_warnings, reference_degrees

PROJECTED_DRAWS = 1000
"""Under limits, the credible interval projects this many draws, each a small optimisation."""
SAMPLING_SHARE = 0.5


@dataclass
class PortfolioDiagnostics:
    """The MELO portfolio at the estimated moments. Its in-sample performance is optimistic."""

    tangency_share: float
    """The tangency portfolio's share of the blend, before limits; the rest is minimum variance."""
    minimum_variance_weights: dict[str, float]
    """The minimum-variance portfolio, without limits."""
    probability_negative_denominator: float
    """The posterior probability that 1′Σ⁻¹μ < 0, where no tangency portfolio exists."""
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

    blend = Blend(posterior)
    weights, face, sampled = _weights(blend, limits, options)
    root = covariance_root(blend.differential(), posterior, sandwich)
    melo = Values(weights, face.along(root) if face else root)
    degrees = reference_degrees(sandwich, sample.n_periods - 1)
    interval = melo.wald_interval(options.confidence_level, degrees)
    if limits:
        # Other data could free a weight that the limits pin, so its interval is not a point.
        unlimited = Values(weights, root).wald_interval(options.confidence_level, degrees)
        interval = np.where(interval[0] == interval[1], unlimited, interval)
        interval = limits.clip(interval)
    best = (
        constrained_tangency(posterior, limits)
        if limits
        else tangency(posterior, posterior.inverse)
    )
    plug_in = best and Values(best[0], covariance_root(best[1], posterior, sandwich))

    diagnostics = _diagnostics(blend, weights, face, sampled, periods_per_year)
    warnings = implausible(posterior, periods_per_year)
    warnings += premium_warnings(blend, diagnostics.sharpe_ratio, options.confidence_level)
    warnings += crowding_warnings(posterior)
    if plug_in is None:
        warnings.append(missing_plug_in())
    fields = result_fields(
        sample.assets,
        melo,
        interval,
        plug_in,
        sampled,
        options=options,
        n_obs=sample.n_periods,
        prior=posterior.description,
        warnings=warnings + cluster_warnings(sandwich),
    )
    by_asset = dict(zip(sample.assets, weights.tolist(), strict=True))
    return PortfolioResult(**fields, weights=by_asset, diagnostics=diagnostics)


def _weights(
    blend: Blend, limits: FeasibleSet | None, options: Options
) -> tuple[Floats, Face | None, Sampled | None]:
    weights, averages, face = blend.weights, None, None
    if options.method == "sampler":
        share = SAMPLING_SHARE if limits else 1.0
        averages, run = blend.sample(replace(options, progress=lambda f: options.report(f * share)))
        weights = averages.estimate
    if limits:
        weights, face = limits.settle(project(weights[None], limits)[0])
    if averages is None:
        return weights, face, None
    values, mc_root = averages.values, averages.mc_root
    if limits and face:
        values, mc_root = (
            _projected(values[:, :PROJECTED_DRAWS], limits, options),
            face.along(mc_root),
        )
    credible = quantile_interval(values, options.confidence_level)
    if limits:
        credible = limits.clip(credible)
    return weights, face, Sampled(row_norms(mc_root), credible, run)


def _projected(draws: Floats, limits: FeasibleSet, options: Options) -> Floats:
    count, step = draws.shape[1], max(1, 2000 // len(draws))
    for start in range(0, count, step):
        draws[:, start : start + step] = project(draws[:, start : start + step].T, limits).T
        options.report(SAMPLING_SHARE + (1 - SAMPLING_SHARE) * min((start + step) / count, 1))
    return draws


def _diagnostics(
    blend: Blend,
    weights: Floats,
    face: Face | None,
    sampled: Sampled | None,
    periods_per_year: float | None,
) -> PortfolioDiagnostics:
    posterior, periods = blend.posterior, periods_per_year or 1.0
    assets = posterior.sample.assets
    premium = float(posterior.mean @ weights) * periods
    whitened = posterior.upper @ weights
    volatility = math.sqrt(whitened @ whitened / posterior.nu * periods)
    return PortfolioDiagnostics(
        tangency_share=blend.tangency_share,
        minimum_variance_weights=dict(zip(assets, (blend.u / blend.a).tolist(), strict=True)),
        probability_negative_denominator=blend.probability_negative,
        expected_return=premium + posterior.sample.risk_free * periods,
        volatility=volatility,
        sharpe_ratio=premium / volatility,
        annualised=periods_per_year is not None,
        gross_leverage=float(np.abs(weights).sum()),
        at_bound=chosen(assets, ~face.free) if face else [],
        shrinkage_intensity=posterior.intensity,
        effective_draws=sampled.run.effective_draws if sampled else None,
    )
