import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

from melo_engine import (
    Bounds,
    Group,
    InputError,
    Moments,
    Options,
    estimate_portfolio,
)
from melo_engine.models.portfolio.constraints.feasible_set import FeasibleSet
from melo_engine.models.portfolio.moments.posterior import form_posterior
from melo_engine.models.portfolio.moments.sample import of_returns
from melo_engine.models.portfolio.target.constrained import ConstrainedMelo, minimum_variance
from melo_engine.models.portfolio.target.warm_program import WarmProgram
from tests.support.data import codes, figures, plug_ins, refusal, returns
from tests.support.derivatives import jacobian, wishart_covariance
from tests.support.portfolios import (
    both,
    constraints,
    of_statistic,
    portfolio_by_cvxpy,
    problems,
    rule_by_cvxpy,
)


def posterior_of(table):
    return form_posterior(of_returns(table.to_numpy(), list(table), np.array(0.0)), None, None)


@settings(max_examples=50, phases=[Phase.generate])
@given(problems(), st.sampled_from([1, 1.001, 1.2, 1.6, 2, 5]))
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_leverage_holds_with_any_other_limits_and_gives_the_two_programs(problem, leverage):
    table, bounds, groups = problem
    limits, weights = (list(table), bounds, groups, leverage), cp.Variable(table.shape[1])
    rules = constraints(weights, *limits)
    try:
        result = estimate_portfolio(
            table, bounds=bounds, groups=groups, max_gross_leverage=leverage
        )
    except InputError as error:
        assert error.code == "infeasible_limits"
        assert cp.Problem(cp.Minimize(0), rules).solve(solver="HIGHS") == np.inf
        return
    mean, covariance = table.mean().to_numpy(), table.cov().to_numpy()
    assert figures(result) == approx(rule_by_cvxpy(mean, covariance, 60, *limits), abs=1e-4)
    safest = minimum_variance(posterior_of(table), FeasibleSet.of(*limits))
    assert safest == approx(portfolio_by_cvxpy(np.ones(len(mean)), covariance, *limits), abs=1e-4)
    low, high = figures(result, "confidence_interval").T
    assert ((low <= figures(result)) & (figures(result) <= high)).all()
    for found in (safest, *both(result, "estimate").reshape(2, -1)):
        weights.value = found
        assert max(np.max(rule.violation()) for rule in rules) < 1e-9


@pytest.mark.parametrize(
    ("count", "bounds", "leverage"),
    [(8, Bounds(), 1.3), (80, Bounds(), 2), (80, Bounds(-0.03, 0.05), 2)],
)
def test_known_moments_give_the_best_sharpe_ratio_with_exact_zeros(count, bounds, leverage):
    table = returns(periods=240, assets=count)
    mean, covariance, assets = table.mean().to_numpy(), table.cov().to_numpy(), list(table)
    moments = Moments(mean, covariance, 10**9, assets)
    result = estimate_portfolio(moments, bounds=bounds, max_gross_leverage=leverage)
    best = portfolio_by_cvxpy(mean, covariance, assets, bounds, [], leverage)
    assert figures(result) == approx(best, abs=1e-5)
    assert plug_ins(result) == approx(best, abs=1e-5)
    assert result.diagnostics.gross_leverage == approx(leverage, abs=1e-12)
    unheld = np.abs(best) < 1e-6
    assert unheld.any()
    assert not figures(result)[unheld].any()
    assert not figures(result, "std_error")[unheld].any()
    assert (np.ptp(figures(result, "confidence_interval"), axis=1)[unheld] > 0).all()


def test_a_warm_start_changes_nothing():
    table = returns(periods=240, assets=80)
    posterior, limits = posterior_of(table), FeasibleSet.of(list(table), Bounds(), [], 2)
    cold = minimum_variance(posterior, limits)
    for near in (cold, cold[::-1], np.full(80, 1 / 80)):
        assert minimum_variance(posterior, limits, near) == approx(cold, abs=1e-10)


@pytest.mark.parametrize("premium", [0.02, 0, -0.004])
def test_following_the_last_windows_active_set_changes_nothing(premium):
    table = returns(periods=90, assets=15, premium=premium)
    groups = [Group(list(table)[start::3], 0.2, 0.45) for start in range(3)]
    limits = FeasibleSet.of(list(table), Bounds(-0.1, 0.2), groups, 1.3)
    programs = [WarmProgram(limits) for _ in range(3)]
    for start in range(0, 60, 6):
        posterior = posterior_of(table[start : start + 30])
        warm, cold = (ConstrainedMelo(posterior, limits, each) for each in (programs[:2], ()))
        assert warm.weights == approx(cold.weights, abs=1e-9)
        assert warm.tangency_sum == approx(cold.tangency_sum)
        assert minimum_variance(posterior, limits, program=programs[2]) == approx(
            minimum_variance(posterior, limits), abs=1e-9
        )


def test_a_leverage_of_one_is_long_only():
    table = returns(assets=8)
    assert FeasibleSet.of(list(table), Bounds(-1), [], 1).leverage == math.inf
    long_only = estimate_portfolio(table, bounds=Bounds(0))
    assert estimate_portfolio(table, max_gross_leverage=1) == long_only
    for excess in (1e-15, 1e-12, 1e-10, 1e-9, 1e-8):
        nearly = estimate_portfolio(table, max_gross_leverage=1 + excess)
        assert figures(nearly) == approx(figures(long_only), abs=1e-7)


@pytest.mark.parametrize("leverage", [10, 999, 1e9, 1e15, math.inf])
def test_a_leverage_that_never_binds_changes_nothing(leverage):
    table = returns(assets=8)
    free, result = estimate_portfolio(table), estimate_portfolio(table, max_gross_leverage=leverage)
    for field in ("estimate", "std_error"):
        assert both(result, field) == approx(both(free, field))
    assert codes(result) == codes(free)


@pytest.mark.parametrize(
    ("bounds", "groups"),
    [(Bounds(), []), (Bounds(upper=0.5), []), (Bounds(), [Group(["A0", "A1"], upper=0.1)])],
)
def test_standard_errors_follow_the_faces_of_the_leverage(bounds, groups):
    table = returns(1, assets=6, premium=0.012)
    request = {"bounds": bounds, "groups": groups, "max_gross_leverage": 1.2}
    mean, sigma = table.mean().to_numpy(), table.cov().to_numpy()
    slope = jacobian(
        lambda t: of_statistic(t[:6], t[6:].reshape(6, 6), 120, **request),
        [*mean, *(119 * sigma).ravel()],
        1e-7,
    )
    variance = slope[:, :6] @ sigma @ slope[:, :6].T / 120
    variance += slope[:, 6:] @ wishart_covariance(sigma, 119) @ slope[:, 6:].T
    result = estimate_portfolio(table, **request)
    assert result.diagnostics.gross_leverage == approx(1.2)
    assert both(result, "std_error") == approx(np.sqrt(np.abs(variance.diagonal())), abs=1e-5)
    assert figures(result, "std_error").max() > 0.01


def test_with_two_assets_leverage_is_a_bound_in_the_sampler_too():
    table, options = returns(periods=24, assets=2), Options(method="sampler", draws=200)
    result = estimate_portfolio(table, max_gross_leverage=1.2, options=options)
    expected = estimate_portfolio(table, bounds=Bounds(-0.1), options=options)
    for field in ("estimate", "confidence_interval", "credible_interval"):
        assert figures(result, field) == approx(figures(expected, field), abs=1e-9)
    assert figures(result, "credible_interval").min() == approx(-0.1)


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({"max_gross_leverage": 0.99}, "at least 1"),
        ({"max_gross_leverage": 0.01}, "at least 1"),
        ({"max_gross_leverage": 1, "bounds": Bounds(upper={"A0": -0.1})}, "at least 1.2"),
        ({"max_gross_leverage": 1.5, "bounds": Bounds({"A0": 1.5})}, "at least 2"),
        ({"max_gross_leverage": 1.5, "groups": [Group(["A0", "A1"], 1.4)]}, "at least 1.8"),
    ],
)
def test_a_leverage_that_leaves_no_portfolio_is_refused_by_name(limits, cause):
    message = refusal("infeasible_limits", estimate_portfolio, returns(), **limits)
    assert "max_gross_leverage" in message
    assert cause in message


@pytest.mark.parametrize("leverage", [math.nan, "2", True])
def test_a_leverage_must_be_a_number(leverage):
    message = refusal("invalid_request", estimate_portfolio, returns(), max_gross_leverage=leverage)
    assert "max_gross_leverage" in message


@pytest.mark.parametrize(
    ("leverage", "doubted"), [(100, True), (130, True), (2, False), (8, False)]
)
def test_a_leverage_in_percent_is_doubted(leverage, doubted):
    result = estimate_portfolio(returns(), max_gross_leverage=leverage)
    assert ("implausible_input" in codes(result)) == doubted
