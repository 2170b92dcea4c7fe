"""MELO portfolio weights, with or without limits."""

import math
from dataclasses import dataclass, replace

import numpy as np

from melo_engine.common.options import Options
from melo_engine.inference.kinds.interface import Covariance
from melo_engine.models.portfolio.blend import Blend
from melo_engine.models.portfolio.exact_sets import exact_sets
from melo_engine.models.portfolio.exclusion import Universe
from melo_engine.models.portfolio.feasible_set import TOLERANCE, FeasibleSet
from melo_engine.models.portfolio.limited_blend import LimitedBlend
from melo_engine.models.portfolio.limited_draws import sample_within_limits
from melo_engine.models.portfolio.plug_in import limited_tangency, tangency
from melo_engine.models.portfolio.posterior import (
    Posterior,
)
from melo_engine.models.portfolio.rescaled_draws import RescaledPosterior
from melo_engine.models.portfolio.result import PortfolioDiagnostics, PortfolioResult
from melo_engine.models.portfolio.variance import covariance_root
from melo_engine.models.portfolio.warnings import (
    cluster_warnings,
    interval_warnings,
    premium_warnings,
)
from melo_engine.numerics.arrays import Floats, chosen, row_norms
from melo_engine.numerics.distributions import critical_t
from melo_engine.posterior.disagreement import disagreement_warnings
from melo_engine.posterior.monte_carlo import quantile_interval
from melo_engine.posterior.reporting import Sampled, Values, result_fields
from melo_engine.results.types import ConfidenceSet
from melo_engine.results.warning_codes import ResultWarning


@dataclass(frozen=True)
class PortfolioFit:
    posterior: Posterior
    covariance: Covariance
    universe: Universe
    """The posterior is of its investable assets."""
    limits: FeasibleSet | None
    """On all the assets."""
    warnings: list[ResultWarning]
    """About the input."""


def estimate_weights(
    fit: PortfolioFit, periods_per_year: float | None, options: Options
) -> PortfolioResult:
    posterior, covariance, universe = fit.posterior, fit.covariance, fit.universe
    sample, level = posterior.sample, options.confidence_level
    limits = fit.limits.over(universe.investable) if fit.limits else None
    blend = Blend(posterior)
    rule = LimitedBlend(posterior, limits) if limits else blend
    weights, sampled = (
        _sample(rule, covariance, options) if options.method == "sampler" else (rule.weights, None)
    )
    melo = Values(weights, covariance_root(rule.differential(), posterior, covariance))
    degrees = covariance.degrees(sample.n_periods - 1)
    if isinstance(rule, LimitedBlend):
        interval = _interval_within_limits(rule, melo, covariance, critical_t(level, degrees))
        best, sets = limited_tangency(rule), None
    else:
        interval = melo.wald_interval(level, degrees)
        best, sets = tangency(blend), exact_sets(blend, covariance, level)
    plug_in = best and Values(best[0], covariance_root(best[1], posterior, covariance))

    diagnostics = _diagnostics(blend, rule, weights, sampled, universe, periods_per_year)
    warnings = fit.warnings + premium_warnings(rule, plug_in is not None, level)
    warnings += interval_warnings(rule, sampled is not None)
    warnings += cluster_warnings(sample.assets, covariance)
    # Shrunk and limited weights differ from the plug-in on purpose.
    if rule is blend and posterior.scatter is sample.scatter and posterior.mean is sample.mean:
        warnings += disagreement_warnings(
            sample.assets,
            weights,
            plug_in,
            sampled,
            "MELO leans toward minimum variance by as much as the means are in doubt, and the "
            "plug-in takes them as known. Trust MELO for weights to hold, and the robust set for "
            "the true tangency weights.",
            explained=any(
                each.code in ("weak_denominator", "negative_premium") for each in warnings
            ),
        )
    fields = result_fields(
        universe.assets,
        _padded_values(melo, universe),
        universe.padded(interval),
        plug_in and _padded_values(plug_in, universe),
        sampled and _padded_draws(sampled, universe),
        options=options,
        n_obs=sample.n_periods,
        prior=posterior.description,
        warnings=warnings,
        robust_sets=sets and _padded_sets(sets, universe),
    )
    return PortfolioResult(**fields, weights=universe.by_asset(weights), diagnostics=diagnostics)


def _padded_values(values: Values, universe: Universe) -> Values:
    if universe.is_whole:
        return values
    return Values(universe.padded(values.estimate), universe.padded(values.root, axis=0))


def _padded_draws(sampled: Sampled, universe: Universe) -> Sampled:
    errors, intervals = map(universe.padded, (sampled.mc_error, sampled.credible_interval))
    return replace(sampled, mc_error=errors, credible_interval=intervals)


def _padded_sets(sets: list[ConfidenceSet], universe: Universe) -> list[ConfidenceSet]:
    each = iter(sets)
    return [next(each) if is_used else [(0.0, 0.0)] for is_used in universe.investable.tolist()]


def _sample(
    rule: Blend | LimitedBlend, covariance: Covariance, options: Options
) -> tuple[Floats, Sampled]:
    if isinstance(rule, LimitedBlend):
        return rule.weights, sample_within_limits(rule, covariance, options)
    averages, run = rule.sample(options)
    draws = covariance.select(
        lambda: averages.values,
        lambda sandwich: RescaledPosterior(rule.posterior, sandwich).tangency_draws(
            rule.tangency_direction, averages.values.shape[1], np.random.default_rng(options.seed)
        ),
    )
    credible = quantile_interval(draws, options.confidence_level)
    return averages.estimate, Sampled(row_norms(averages.mc_root), credible, run)


def _interval_within_limits(
    rule: LimitedBlend, melo: Values, covariance: Covariance, critical: float
) -> Floats:
    """Other data could free a weight that the limits pin, so its interval is not a point."""
    errors, pinned = melo.std_error, melo.std_error <= TOLERANCE
    if pinned.any():
        change = rule.differential(rule.chosen.slope_if_freed())
        freed = row_norms(covariance_root(change, rule.posterior, covariance))
        # An asset that is the whole portfolio loses what another gains.
        errors = np.where(pinned, np.where(freed > 0, freed, freed.max()), errors)
    ends = rule.limits.clip(rule.weights + np.outer([-critical, critical], errors))
    return np.array([np.minimum(ends[0], rule.weights), np.maximum(ends[1], rule.weights)])


def _diagnostics(
    blend: Blend,
    rule: Blend | LimitedBlend,
    weights: Floats,
    sampled: Sampled | None,
    universe: Universe,
    periods_per_year: float | None,
) -> PortfolioDiagnostics:
    posterior, periods = blend.posterior, periods_per_year or 1.0
    at_bound = ~universe.investable
    if isinstance(rule, LimitedBlend):
        at_bound[universe.investable] = ~rule.chosen.face.free
    premium = float(posterior.mean @ weights) * periods
    whitened = posterior.upper @ weights
    volatility = math.sqrt(whitened @ whitened / posterior.nu * periods)
    return PortfolioDiagnostics(
        tangency_share=rule.tangency_share,
        minimum_variance_weights=universe.by_asset(blend.safe_direction / blend.safe_total),
        probability_negative_denominator=blend.probability_negative,
        expected_return=premium + posterior.sample.risk_free * periods,
        volatility=volatility,
        sharpe_ratio=premium / volatility,
        annualised=periods_per_year is not None,
        gross_leverage=float(np.abs(weights).sum()),
        at_bound=chosen(universe.assets, at_bound),
        mean_shrinkage_intensity=posterior.mean_intensity,
        shrinkage_intensity=posterior.intensity,
        effective_draws=sampled.run.effective_draws if sampled else None,
    )
