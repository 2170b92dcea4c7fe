"""The profiles' results and the risk of the result's own weights."""

from collections.abc import Mapping
from functools import cache, partial

import numpy as np

from melo_engine.common.options import Options
from melo_engine.models.portfolio.profiles.allocation import Allocation
from melo_engine.models.portfolio.profiles.fit import ProfileFit
from melo_engine.models.portfolio.profiles.frontier_points import frontier_points
from melo_engine.models.portfolio.profiles.requested import Profile, naming_profile
from melo_engine.models.portfolio.profiles.result import ProfileResult
from melo_engine.models.portfolio.profiles.warnings import (
    model_limit_warnings,
    repeated_warnings,
    volatility_warnings,
)
from melo_engine.models.portfolio.result import PortfolioResult
from melo_engine.models.portfolio.risk.cross_validation import (
    CrossValidated,
    Strategy,
    cross_validate,
)
from melo_engine.models.portfolio.risk.measures import Risk, target_risk
from melo_engine.models.portfolio.target.fit import TargetFit
from melo_engine.models.portfolio.target.frontier import Frontier
from melo_engine.models.portfolio.target.plug_in import has_plug_in
from melo_engine.models.portfolio.target.warnings import premium_warnings, short_position_warnings
from melo_engine.numerics.arrays import Floats
from melo_engine.results.warning_codes import ResultWarning


def add_profiles_and_risk(
    result: PortfolioResult,
    request: TargetFit,
    fits: Mapping[str, ProfileFit],
    risk: Risk | None,
    options: Options,
) -> dict[str, Allocation]:
    """Fills in `profiles` and `risk`, and returns what each profile's accounts aim at."""
    level, tested = (risk or Risk()).level, _cross_validated(request, fits, risk, options)
    own_weights = np.array(list(result.weights.values()))[request.universe.investable]
    if risk:
        result.risk = target_risk(request, own_weights, level)
        result.risk.cross_validated_volatility = tested[None].volatility if None in tested else None
    frontier_of = cache(_frontier)
    allocations, results = {}, {}
    for name, fit in fits.items():
        profile, target = fit.profile, fit.target
        if fit.model_weights is not None:
            allocation = Allocation.of_model(fit.model_weights, profile.cash_weight)
            warnings = model_limit_warnings(target, allocation)
        else:
            with naming_profile(name):
                frontier = frontier_of(target)
                allocation = _allocation(profile, target, frontier)
            warnings = _estimate_warnings(target, frontier, allocation, options)
            if target is request and profile.target_volatility is None:
                # The sampler's weights differ a little from the closed form's.
                allocation = allocation._replace(invested=own_weights)
        allocations[name] = allocation
        results[name] = _described(fit, allocation, level, tested.get(name), warnings)
    if results:
        result.profiles = results
        highest = max(each.volatility for each in results.values())
        result.frontier = frontier_points(request, frontier_of(request), highest)
        result.warnings += repeated_warnings(results, result.warnings)
    return allocations


def _frontier(fit: TargetFit) -> Frontier:
    return Frontier(fit.posterior, fit.investable_limits)


def _allocation(profile: Profile, fit: TargetFit, frontier: Frontier) -> Allocation:
    return Allocation.estimated(profile, frontier, fit.specification.periods_per_year)


def _cross_validated(
    request: TargetFit, fits: Mapping[str, ProfileFit], risk: Risk | None, options: Options
) -> dict[str | None, CrossValidated]:
    def weights(profile: Profile, frontier: Frontier) -> Floats:
        return _allocation(profile, request, frontier).weights

    strategies: dict[str | None, Strategy] = {
        name: Strategy(fit.target, partial(weights, fit.profile))
        for name, fit in fits.items()
        if fit.profile.is_cross_validated(has_risk=risk is not None)
    }
    if risk:
        strategies[None] = Strategy(request, partial(weights, Profile()))
    return cross_validate(strategies, options.report) if strategies else {}


def _estimate_warnings(
    fit: TargetFit, frontier: Frontier, allocation: Allocation, options: Options
) -> list[ResultWarning]:
    melo, by_asset = frontier.melo, fit.universe.by_asset(allocation.weights)
    warnings = short_position_warnings(by_asset, fit.specification.constraints)
    if allocation.invested is melo.weights:
        warnings += premium_warnings(melo, has_plug_in(melo), options.confidence_level)
    return warnings


def _described(
    fit: ProfileFit,
    allocation: Allocation,
    level: float,
    tested: CrossValidated | None,
    warnings: list[ResultWarning],
) -> ProfileResult:
    target, wanted, weights = fit.target, fit.profile.target_volatility, allocation.weights
    if fit.model_weights is not None and np.abs(weights - fit.model_weights).max() < 1e-12:
        weights = fit.model_weights
    risk = target_risk(target, weights, level)
    risk.cross_validated_volatility = tested.volatility if tested else None
    if wanted is not None:
        warnings = warnings + volatility_warnings(target, wanted, risk.volatility, tested)
    mean = float(target.posterior.mean @ weights) + target.posterior.sample.risk_free
    return ProfileResult(
        weights=target.universe.by_asset(weights),
        cash_weight=float(allocation.cash_weight),
        expected_return=mean * (target.specification.periods_per_year or 1),
        volatility=risk.volatility,
        risk=risk,
        warnings=fit.warnings + warnings,
        target_volatility=wanted,
        is_estimated=fit.model_weights is None,
    )
