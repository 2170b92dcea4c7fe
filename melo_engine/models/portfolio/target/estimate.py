"""MELO portfolio weights, with or without constraints."""

import math
from dataclasses import replace

import numpy as np

from melo_engine.common.options import Options
from melo_engine.inference.kinds.interface import Classical, Covariance
from melo_engine.models.portfolio.constraints.exclusion import Universe
from melo_engine.models.portfolio.constraints.feasible_set import TOLERANCE
from melo_engine.models.portfolio.result import PortfolioDiagnostics, PortfolioResult
from melo_engine.models.portfolio.target.constrained import ConstrainedMelo
from melo_engine.models.portfolio.target.constrained_draws import sample_constrained
from melo_engine.models.portfolio.target.delta_method import covariance_root
from melo_engine.models.portfolio.target.exact_sets import exact_sets
from melo_engine.models.portfolio.target.fit import TargetFit
from melo_engine.models.portfolio.target.frontier_errors import (
    has_closed_form_errors,
    melo_root,
    tangency_root,
)
from melo_engine.models.portfolio.target.plug_in import (
    constrained_tangency,
    tangency,
    tangency_weights,
)
from melo_engine.models.portfolio.target.rescaled_draws import RescaledPosterior
from melo_engine.models.portfolio.target.unconstrained import UnconstrainedMelo
from melo_engine.models.portfolio.target.warnings import (
    cluster_warnings,
    interval_warnings,
    premium_warnings,
    short_position_warnings,
)
from melo_engine.numerics.arrays import Floats, chosen, row_norms
from melo_engine.numerics.distributions import critical_t
from melo_engine.posterior.disagreement import disagreement_warnings
from melo_engine.posterior.monte_carlo import quantile_interval
from melo_engine.posterior.reporting import Sampled, Values, result_fields
from melo_engine.results.types import ConfidenceSet


def estimate_weights(fit: TargetFit, options: Options) -> PortfolioResult:
    periods_per_year = fit.specification.periods_per_year
    posterior, covariance, universe = fit.posterior, fit.covariance, fit.universe
    sample, level = posterior.sample, options.confidence_level
    constraints = fit.investable_limits
    unconstrained = UnconstrainedMelo(posterior)
    solution = ConstrainedMelo(posterior, constraints) if constraints else unconstrained
    weights, sampled = (
        _sample(solution, covariance, options)
        if options.method == "sampler"
        else (solution.weights, None)
    )
    melo, plug_in = _with_errors(solution, weights, covariance)
    degrees = covariance.degrees(sample.n_periods - 1)
    if isinstance(solution, ConstrainedMelo):
        interval = _constrained_interval(solution, melo, covariance, critical_t(level, degrees))
        sets = None
    else:
        interval = melo.wald_interval(level, degrees)
        sets = exact_sets(unconstrained, covariance, level)

    diagnostics = _diagnostics(
        unconstrained, solution, weights, sampled, universe, periods_per_year
    )
    warnings = premium_warnings(solution, plug_in is not None, level)
    warnings += interval_warnings(solution, sampled is not None)
    warnings += cluster_warnings(sample.assets, covariance)
    # Shrunk and constrained weights differ from the plug-in on purpose.
    is_unshrunk = posterior.scatter is sample.scatter and posterior.mean is sample.mean
    if solution is unconstrained and is_unshrunk:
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
    by_asset = universe.by_asset(weights)
    warnings += short_position_warnings(by_asset, fit.specification.constraints)
    fields = result_fields(
        universe.assets,
        _padded_values(melo, universe),
        universe.padded(interval),
        plug_in and _padded_values(plug_in, universe),
        sampled and _padded_draws(sampled, universe),
        options=options,
        n_obs=sample.n_periods,
        prior=posterior.description,
        warnings=fit.warnings + (warnings if fit.specification.is_followed else []),
        robust_sets=sets and _padded_sets(sets, universe),
    )
    return PortfolioResult(**fields, weights=by_asset, diagnostics=diagnostics)


def _with_errors(
    solution: UnconstrainedMelo | ConstrainedMelo, weights: Floats, covariance: Covariance
) -> tuple[Values, Values | None]:
    """MELO's weights and the plug-in's."""
    posterior = solution.posterior
    if isinstance(solution, ConstrainedMelo):
        best = constrained_tangency(solution)
    elif isinstance(covariance, Classical) and has_closed_form_errors(posterior):
        plain = tangency_weights(solution)
        plug_in = None if plain is None else Values(plain, tangency_root(solution))
        return Values(weights, melo_root(solution)), plug_in
    else:
        best = tangency(solution)
    melo = Values(weights, covariance_root(solution.differential(), posterior, covariance))
    return melo, best and Values(best[0], covariance_root(best[1], posterior, covariance))


def _padded_values(values: Values, universe: Universe) -> Values:
    if universe.is_whole:
        return values
    return Values(universe.padded(values.estimate), universe.padded(values.root, axis=0))


def _padded_draws(sampled: Sampled, universe: Universe) -> Sampled:
    errors, intervals = map(universe.padded, (sampled.mc_error, sampled.credible_interval))
    return replace(sampled, mc_error=errors, credible_interval=intervals)


def _padded_sets(sets: list[ConfidenceSet], universe: Universe) -> list[ConfidenceSet]:
    if universe.is_whole:
        return sets
    each = iter(sets)
    return [next(each) if is_used else [(0.0, 0.0)] for is_used in universe.investable.tolist()]


def _sample(
    solution: UnconstrainedMelo | ConstrainedMelo, covariance: Covariance, options: Options
) -> tuple[Floats, Sampled]:
    if isinstance(solution, ConstrainedMelo):
        return solution.weights, sample_constrained(solution, covariance, options)
    averages, run = solution.sample(options)
    draws = covariance.select(
        lambda: averages.values,
        lambda sandwich: RescaledPosterior(solution.posterior, sandwich).tangency_draws(
            solution.tangency_direction,
            averages.values.shape[1],
            np.random.default_rng(options.seed),
        ),
    )
    credible = quantile_interval(draws, options.confidence_level)
    return averages.estimate, Sampled(row_norms(averages.mc_root), credible, run)


def _constrained_interval(
    solution: ConstrainedMelo, melo: Values, covariance: Covariance, critical: float
) -> Floats:
    """Other data could release a weight from its bound, so its interval is not a point."""
    errors, is_binding = melo.std_error, melo.std_error <= TOLERANCE
    if np.count_nonzero(is_binding):
        change = solution.differential(solution.optimum.jacobian_if_released())
        released = row_norms(covariance_root(change, solution.posterior, covariance))
        # An asset that is the whole portfolio loses what another gains.
        errors = np.where(is_binding, np.where(released > 0, released, released.max()), errors)
    margin = critical * errors
    ends = solution.constraints.clip(solution.weights + np.array([-margin, margin]))
    return np.array([np.minimum(ends[0], solution.weights), np.maximum(ends[1], solution.weights)])


def _diagnostics(
    unconstrained: UnconstrainedMelo,
    solution: UnconstrainedMelo | ConstrainedMelo,
    weights: Floats,
    sampled: Sampled | None,
    universe: Universe,
    periods_per_year: float | None,
) -> PortfolioDiagnostics:
    posterior, periods = unconstrained.posterior, periods_per_year or 1.0
    at_bound = ~universe.investable
    if isinstance(solution, ConstrainedMelo):
        at_bound[universe.investable] = ~solution.optimum.active_set.free
    premium = float(posterior.mean.dot(weights)) * periods
    whitened = posterior.upper.dot(weights)
    volatility = math.sqrt(whitened.dot(whitened) / posterior.nu * periods)
    return PortfolioDiagnostics(
        tangency_share=solution.tangency_share,
        minimum_variance_weights=universe.by_asset(unconstrained.min_variance_weights),
        probability_negative_denominator=unconstrained.probability_negative,
        expected_return=premium + posterior.sample.risk_free * periods,
        volatility=volatility,
        sharpe_ratio=premium / volatility,
        annualised=periods_per_year is not None,
        gross_leverage=sum(map(abs, weights.tolist())),
        at_bound=chosen(universe.assets, at_bound),
        mean_shrinkage_intensity=posterior.mean_intensity,
        shrinkage_intensity=posterior.intensity,
        expected_returns=dict(zip(posterior.sample.assets, posterior.mean.tolist(), strict=True)),
        effective_draws=sampled.run.effective_draws if sampled else None,
    )
