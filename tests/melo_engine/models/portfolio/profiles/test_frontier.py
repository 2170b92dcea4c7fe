"""Target volatilities, against cvxpy's frontier."""

import cvxpy as cp
import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from sklearn.covariance import ledoit_wolf

from melo_engine import Bounds, InputError, estimate_portfolio
from tests.support.data import codes, returns
from tests.support.portfolios import TIGHT, constraints, problems


def weights_of(portfolio):
    return np.array(list(portfolio.weights.values()))


def at_targets(table, targets, **request):
    profiles = {f"{place}": {"target_volatility": target} for place, target in enumerate(targets)}
    result = estimate_portfolio(table, profiles=profiles, **request)
    return result, list(result.profiles.values())


def efficient(table, covariance, *limits):
    """A function from a mean to cvxpy's portfolio with the least variance, and the highest mean."""
    weights, floor, means = cp.Variable(table.shape[1]), cp.Parameter(), table.mean().to_numpy()
    rules = constraints(weights, list(table.columns), *limits)
    variance = cp.quad_form(weights, covariance / np.trace(covariance))
    problem = cp.Problem(cp.Minimize(variance), [*rules, 100 * means @ weights >= 100 * floor])

    def at_mean(mean):
        floor.value = mean - 1e-11
        problem.solve(**TIGHT)
        return weights.value

    return at_mean, cp.Problem(cp.Maximize(means @ weights), rules).solve(solver="HIGHS")


@settings(max_examples=10)
@given(problems(), st.sampled_from([None, 1.3]), st.sampled_from([None, "ledoit_wolf"]))
def test_a_higher_target_is_efficient_and_never_calmer(problem, leverage, shrinkage):
    table, bounds, groups = problem
    targets = [0.01, 0.036, 0.042, 0.09]
    request = {"bounds": bounds, "groups": groups, "max_gross_leverage": leverage}
    try:
        result, profiles = at_targets(table, targets, shrinkage=shrinkage, **request)
    except InputError as error:
        assume(error.code != "infeasible_limits")
        raise
    assert (np.diff([profile.volatility for profile in profiles]) > -1e-12).all()
    assume(not any(cap == 0 for cap in [group.upper for group in groups]))
    covariance = ledoit_wolf(table)[0] if shrinkage else table.cov().to_numpy()
    at_mean, _ = efficient(table, covariance, bounds, groups, leverage)
    for target, profile in zip(targets, profiles, strict=True):
        weights = weights_of(profile)
        assert weights.sum() + profile.cash_weight == approx(1, abs=1e-9)
        assert profile.volatility == approx((table @ weights).std())
        is_short = "volatility_below_target" in codes(profile)
        assert profile.volatility < target if is_short else profile.volatility == approx(target)
        if profile.cash_weight:
            assert weights == approx(weights_of(result) * (1 - profile.cash_weight))
        else:
            assert weights == approx(at_mean(table.mean() @ weights), abs=1e-4)


def test_a_target_beyond_the_frontier_gets_its_end():
    table, limits = returns(3, 120, 8, 0.01), Bounds(0, 0.25)
    result, (profile,) = at_targets(table, [0.1], bounds=limits)
    best = table.mean().nlargest(4).index
    assert profile.weights == {asset: 0.25 * (asset in best) for asset in table}
    assert codes(profile) == ["volatility_below_target"]
    assert "volatility_below_target" in codes(result)


def test_under_shrinkage_the_most_volatile_point_need_not_be_the_last():
    table = returns(2, 30, 12, 0.002) * np.geomspace(0.2, 2, 12)
    table += np.where(table.columns == "A0", 0.0, -0.0005) + 0.01 - table.mean()
    result, (profile,) = at_targets(table, [0.1], bounds=Bounds(0), shrinkage="ledoit_wolf")
    at_mean, highest = efficient(table, ledoit_wolf(table)[0], Bounds(0), ())
    means = np.linspace(table.mean() @ weights_of(result), highest, 30)
    volatilities = [(table @ at_mean(mean)).std() for mean in means]
    assert profile.volatility == approx(max(volatilities), rel=1e-3)
    assert profile.volatility > 1.4 * volatilities[-1]


def test_the_least_cash_is_kept_and_the_target_is_the_whole_accounts():
    table = returns(3, 120, 8, 0.01)
    profiles = {
        "calm": {"target_volatility": 0.05, "cash_weight": 0.2},
        "bold": {"target_volatility": 0.106, "cash_weight": 0.2},
        "invested": {"target_volatility": 0.1325},
    }
    request = {"bounds": Bounds(0), "periods_per_year": 12, "risk_free_per_period": 0.001}
    calm, bold, invested = estimate_portfolio(table, profiles=profiles, **request).profiles.values()
    assert (calm.volatility, bold.volatility) == approx((0.05, 0.106))
    assert calm.cash_weight > 0.2 == bold.cash_weight
    assert weights_of(bold) == approx(0.8 * weights_of(invested))
    assert bold.expected_return == approx(12 * (table.mean() @ weights_of(bold) + 0.2 * 0.001))
