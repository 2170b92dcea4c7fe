import json

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from pypfopt import EfficientFrontier
from pytest import approx
from scipy import stats

from harness.processes import ROOT
from melo_engine import (
    Bounds,
    Group,
    InputError,
    Moments,
    Options,
    PortfolioPrior,
    estimate_portfolio,
)
from tests.support.data import codes, figures, plug_ins, refusal, returns, with_errors
from tests.support.derivatives import jackknife_errors, jacobian, wishart_covariance
from tests.support.portfolios import (
    TIGHT,
    both,
    constraints,
    of_statistic,
    portfolio_by_cvxpy,
    problems,
    rule_by_cvxpy,
)

FAULTS = ROOT / "tests/fixtures/faults"


def severities(result):
    return [(warning.code, warning.severity) for warning in result.warnings]


@settings(max_examples=100, phases=[Phase.generate])
@given(problems())
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_any_limits_hold_and_give_the_two_programs_and_the_best_sharpe_ratio(problem):
    table, bounds, groups = problem
    assets, weights, scale = list(table.columns), cp.Variable(table.shape[1]), cp.Variable()
    rules = constraints(weights, assets, bounds, groups)
    try:
        result = estimate_portfolio(table, bounds=bounds, groups=groups)
    except InputError as error:
        assert error.code == "infeasible_limits"
        assert cp.Problem(cp.Minimize(0), rules).solve(**TIGHT) == np.inf
        return
    moments = table.mean().to_numpy(), table.cov().to_numpy(), 60
    if len(rules) == 1:
        assert result == estimate_portfolio(table)
        return
    assert figures(result) == approx(rule_by_cvxpy(*moments, assets, bounds, groups), abs=1e-4)
    low, high = figures(result, "confidence_interval").T
    assert ((low <= figures(result)) & (figures(result) <= high)).all()
    assert 0 <= result.diagnostics.tangency_share <= 1
    assert len(set(codes(result))) == len(codes(result))
    has_plug_in = result.estimates[0].plug_in is not None
    for found in (figures(result), *([plug_ins(result)] if has_plug_in else [])):
        weights.value = found
        assert max(np.max(rule.violation()) for rule in rules) < 1e-9

    mean, covariance = 30 * table.mean().to_numpy(), 900 * table.cov().to_numpy()
    utility = mean @ weights - cp.quad_form(weights, covariance) / 2
    cone = [scale >= 0, *constraints(weights, assets, bounds, groups, scale=scale)]
    best = cp.Problem(cp.Maximize(utility), cone).solve(**TIGHT)
    if has_plug_in:
        found = plug_ins(result)
        assert mean @ found / np.sqrt(found @ covariance @ found) == approx(np.sqrt(2 * best), 1e-6)
    else:
        assert scale.value < 1e-4
        assert "negative_premium" in codes(result)


@pytest.mark.parametrize(("assets", "limits"), [(12, (0, 1)), (12, (-0.1, 0.2)), (120, (0, 0.03))])
def test_the_plug_in_equals_pyportfolioopt(assets, limits):
    table = returns(periods=240, assets=assets)
    frontier = EfficientFrontier(table.mean(), table.cov(), limits, solver="CLARABEL")
    frontier.add_constraint(lambda w: w[0] + w[1] + w[2] >= 0.08)
    expected = frontier.max_sharpe(risk_free_rate=0.002)
    result = estimate_portfolio(
        table,
        risk_free_per_period=0.002,
        bounds=Bounds(*limits),
        groups=[Group(["A0", "A1", "A2"], lower=0.08)],
    )
    assert plug_ins(result) == approx(list(expected.values()), abs=1e-4)


@pytest.mark.parametrize("far", [50, 1e6, 1e15, 1e308])
def test_a_limit_far_away_is_as_good_as_none(far):
    table, groups = returns(assets=8), [Group(["A0", "A1"], lower=0.55)]
    expected = estimate_portfolio(table, bounds=Bounds(upper={"A2": 0.05}), groups=groups)
    bounds = Bounds(-far, {"A2": 0.05, "A3": far})
    found = estimate_portfolio(table, bounds=bounds, groups=[*groups, Group(["A4"], -far, far)])
    assert figures(found) == approx(figures(expected), abs=1e-9)
    assert plug_ins(found) == approx(plug_ins(expected), abs=1e-9)


def fault(name):
    request = json.loads((FAULTS / f"limits_{name}.json").read_text())
    given, bounds = request["moments"], Bounds(**request["bounds"])
    mean, covariance = np.array(given["mean"]), np.array(given["covariance"])
    moments, assets = Moments(mean, covariance, given["n_obs"]), given["assets"]
    result = estimate_portfolio(moments, assets=assets, bounds=bounds, periods_per_year=252)
    expected = rule_by_cvxpy(mean, covariance, given["n_obs"], assets, bounds)
    assert figures(result) == approx(expected, abs=1e-5)
    return result, portfolio_by_cvxpy(np.ones(len(mean)), covariance, assets, bounds)


def test_a_hedge_that_may_not_be_shorted_does_not_put_all_in_one_fund():
    result, _ = fault("long_only")
    assert 1.42 < result.diagnostics.sharpe_ratio < 1.505
    assert codes(result) == []


def test_a_capped_bonds_excess_does_not_go_into_equities():
    result, _ = fault("cap")
    assert figures(result) == approx([0.4, 0.4, 0.2, 0, 0], abs=0.03)
    assert result.diagnostics.volatility == approx(0.042, abs=0.001)
    assert result.diagnostics.sharpe_ratio == approx(1, abs=0.05)


def test_a_bear_market_gets_the_least_variance():
    result, safest = fault("bear_market")
    assert figures(result) == approx(safest, abs=1e-6)
    assert severities(result) == [("negative_premium", "caution")]


LIMITS = {
    "long-only": (Bounds(0), []),
    "capped": (Bounds(0, 0.4), []),
    "upper only": (Bounds(upper=0.3), []),
    "shorts allowed": (Bounds(-0.1, 0.5), []),
    "groups only": (Bounds(), [Group(["A1", "A2"], 0.5, 0.9), Group(["A0", "A1"], 0, 0.6)]),
    "both": (Bounds(0, 0.45), [Group(["A1", "A2"], lower=0.6)]),
}


@pytest.mark.parametrize(("bounds", "groups"), LIMITS.values(), ids=LIMITS)
def test_known_moments_give_the_best_sharpe_ratio_within_the_limits(bounds, groups):
    table = returns(assets=6) * [0.1, 0.3, 1, 1, 1, 2]
    mean, covariance, assets = table.mean().to_numpy(), table.cov().to_numpy(), list(table)
    moments = Moments(mean, covariance, 10**9)
    result = estimate_portfolio(moments, assets=assets, bounds=bounds, groups=groups)
    best = portfolio_by_cvxpy(mean, covariance, assets, bounds, groups)
    assert figures(result) == approx(best, abs=1e-5)
    assert result.diagnostics.tangency_share == approx(1)
    assert np.ptp(figures(result, "confidence_interval"), axis=1).max() < 0.002
    assert set(figures(result, "robust_confidence_set")) == {None}


@pytest.mark.parametrize("kind", ["classical", "robust"])
def test_limits_that_never_bind_change_nothing(kind):
    table, options = returns(premium=0.008), with_errors(kind, None)
    free = estimate_portfolio(table, options=options)
    limits = {"bounds": Bounds(-3, 3), "groups": [Group(["A0", "A1"], -2, 2)]}
    result = estimate_portfolio(table, **limits, options=options)
    for field in ("estimate", "std_error", "confidence_interval"):
        assert figures(result, field) == approx(figures(free, field))
    assert result.diagnostics.tangency_share == approx(free.diagnostics.tangency_share)
    assert severities(result) == severities(free)
    assert estimate_portfolio(table, bounds=Bounds(), options=options) == free


@pytest.mark.parametrize(
    ("bounds", "mean"),
    [
        (Bounds(0), [-0.01, -0.02, -0.005]),
        (Bounds(0, 0.4), [0.001, -0.02, -0.005]),
        (Bounds(0), [0, 0, 0]),
        (Bounds({"A0": 0.5}), [-0.02, -0.02, -0.01]),
    ],
    ids=["all lose", "the winner is capped", "no returns", "only endless leverage gains"],
)
def test_with_no_best_portfolio_the_weights_have_the_least_variance(bounds, mean):
    covariance, assets = returns(assets=3).cov().to_numpy(), ["A0", "A1", "A2"]
    result = estimate_portfolio(Moments(mean, covariance, 120), assets=assets, bounds=bounds)
    assert figures(result) == approx(
        portfolio_by_cvxpy(np.ones(3), covariance, assets, bounds), abs=1e-6
    )
    assert {entry.plug_in for entry in result.estimates} == {None}
    assert result.diagnostics.tangency_share == 0
    assert severities(result) == [("negative_premium", "caution")]


@pytest.mark.parametrize("premium", [1e-4, 1e-7, 1e-10, 0, -1e-10])
def test_as_the_first_program_sums_to_zero_the_second_does_not(premium):
    covariance = returns(assets=3).cov().to_numpy()
    safest = np.linalg.solve(covariance, np.ones(3))
    mean = covariance @ [0, -2, 2 + premium]
    bounds = Bounds({"asset_0": -1})
    result = estimate_portfolio(Moments(mean, covariance, 120), bounds=bounds)
    assert figures(result) == approx(safest / safest.sum(), abs=1e-4)


def test_the_warnings_are_about_the_limited_problem():
    moments = Moments([-0.002, 0.02], np.diag([0.01, 0.04]) ** 2, 240)
    assert ("negative_premium", "critical") in severities(estimate_portfolio(moments))
    result = estimate_portfolio(moments, bounds=Bounds(0))
    assert figures(result) == approx([0, 1])
    assert codes(result) == []
    doubtful = Moments([-0.002, 0.003], moments.covariance, 240)
    assert ("weak_denominator", "info") in severities(
        estimate_portfolio(doubtful, bounds=Bounds(0))
    )


@pytest.mark.parametrize("premium", [0.02, -0.02])
@pytest.mark.parametrize(
    ("bounds", "groups"),
    [
        (Bounds(0.25), []),
        (Bounds(0.25 - 1e-9), []),
        (Bounds(upper=0.25), []),
        (Bounds(0, 0.25 + 1e-9), []),
        (Bounds(), [Group([f"A{index}"], lower=0.25) for index in range(4)]),
    ],
)
def test_limits_that_leave_one_portfolio_give_it(bounds, groups, premium):
    options = Options(method="sampler", draws=20)
    table = returns(assets=4, premium=premium)
    result = estimate_portfolio(table, bounds=bounds, groups=groups, options=options)
    assert figures(result) == approx([0.25] * 4, abs=1e-8)
    assert figures(result, "std_error") == approx([0] * 4, abs=1e-8)
    assert figures(result, "credible_interval") == approx(np.full((4, 2), 0.25), abs=1e-8)


def test_rounding_at_the_cones_apex_is_not_taken_for_a_portfolio():
    groups = [Group(["A0", "A1"], 0.5, 0.8), Group(["A1", "A2", "A3"], 0.2, 0.8)]
    for seed in range(15):
        table = returns(seed, 600, premium=-0.02)
        result = estimate_portfolio(table, bounds=Bounds(0), groups=groups)
        assert {entry.plug_in for entry in result.estimates} == {None}


VIEWS = PortfolioPrior(0.004, 15, 0.002 * (np.eye(5) + 0.5), 10)


@pytest.mark.parametrize(
    ("name", "premium", "prior"),
    [
        *((name, 0.006, None) for name in LIMITS),
        ("long-only", 0.006, VIEWS),
        ("both", 0.012, VIEWS),
        ("long-only", -0.02, None),
        ("groups only", -0.02, None),
    ],
)
def test_standard_errors_follow_both_active_sets(name, premium, prior):
    table, (bounds, groups) = returns(1, premium=premium), LIMITS[name]
    request = {"bounds": bounds, "groups": groups, "prior": prior}
    mean, sigma = table.mean().to_numpy(), table.cov().to_numpy()
    slope = jacobian(
        lambda t: of_statistic(t[:5], t[5:].reshape(5, 5), 120, **request),
        [*mean, *(119 * sigma).ravel()],
        1e-7,
    )
    if prior:
        surprise = np.outer(mean - 0.004, mean - 0.004) * 120 * 15 / 135
        sigma = (119 * sigma + 10 * prior.covariance + surprise) / 130
    variance = slope[:, :5] @ sigma @ slope[:, :5].T / 120
    variance += slope[:, 5:] @ wishart_covariance(sigma, 119) @ slope[:, 5:].T
    found = both(estimate_portfolio(table, **request), "std_error")
    assert found == approx(np.sqrt(np.abs(variance.diagonal())), abs=1e-5)
    assert found[:5].max() > 0.01


@pytest.mark.parametrize(("kind", "name"), [("robust", "long-only"), ("cluster", "shorts allowed")])
def test_robust_errors_under_limits_are_the_infinitesimal_jackknife(kind, name):
    table, years, bounds = (
        returns(1, 40, premium=0.008).to_numpy(),
        np.arange(40) ** 2 // 80,
        LIMITS[name][0],
    )

    def of_weights(weights):
        mean = weights @ table / weights.sum()
        scatter = (table - mean).T * weights @ (table - mean)
        return of_statistic(mean, scatter, weights.sum(), bounds=bounds)

    result = estimate_portfolio(table, bounds=bounds, options=with_errors(kind, years))
    expected = jackknife_errors(of_weights, 40, years if kind == "cluster" else None)
    assert both(result, "std_error") == approx(expected, abs=1e-6)
    assert result.diagnostics.at_bound


def test_a_pinned_weight_has_no_standard_error_but_an_interval():
    result = estimate_portfolio(returns(assets=6, premium=0.012), bounds=Bounds(0, 0.45))
    pinned = [entry for entry in result.estimates if entry.name in result.diagnostics.at_bound]
    assert pinned
    for entry in pinned:
        assert entry.std_error == 0
        low, high = entry.confidence_interval
        assert 0 <= low < high - 0.05 < high <= 0.45


def test_the_sampler_adds_the_posterior_of_the_best_portfolio_within_the_limits():
    table, rng, count = returns(periods=24, assets=2, premium=0.01), np.random.default_rng(0), 4000
    limits = {"bounds": Bounds(-0.5), "options": Options(method="sampler", confidence_level=0.5)}
    result = estimate_portfolio(table, **limits)
    assert result.weights == estimate_portfolio(table, bounds=limits["bounds"]).weights
    assert figures(result, "mc_error").tolist() == [0, 0]
    assert result.settings.draws == 1000

    sigma = stats.invwishart(23, 23 * table.cov()).rvs(count, rng)
    noise = (np.linalg.cholesky(sigma) @ rng.normal(size=(count, 2, 1)))[..., 0]
    grid = np.linspace([-0.5, 1.5], [1.5, -0.5], 201)
    risk = np.sqrt(np.einsum("gi,nij,gj->ng", grid, sigma, grid))
    sharpe = (table.mean().to_numpy() + noise / np.sqrt(24)) @ grid.T / risk
    best = grid[np.where(sharpe.max(axis=1) > 0, sharpe.argmax(axis=1), risk.argmin(axis=1))]
    expected = np.quantile(best, [0.25, 0.75], axis=0).T
    assert figures(result, "credible_interval") == approx(expected, abs=0.08)


def test_credible_intervals_say_when_the_covariance_cannot_be_drawn():
    prior = PortfolioPrior(covariance=0.002 * np.eye(30), covariance_periods=5)
    options = Options(method="sampler", draws=20)
    table = returns(periods=20, assets=30)
    result = estimate_portfolio(table, bounds=Bounds(0, 0.4), prior=prior, options=options)
    assert any("covariance as known" in warning.message for warning in result.warnings)
    ends = figures(result, "credible_interval")
    assert 0 <= ends.min() < ends.max() <= 0.4


def test_a_long_only_interval_stays_between_zero_and_one():
    result = estimate_portfolio(returns(periods=30, premium=0.006), bounds=Bounds(0))
    ends = figures(result, "confidence_interval")
    assert (ends.min(), ends.max()) == (0, 1)


@pytest.mark.parametrize(
    ("bounds", "groups", "cause"),
    [
        (Bounds(0.3), [], "lower bounds sum to 1.5"),
        (Bounds(0, 0.1), [], "upper bounds sum to 0.5"),
        (Bounds({"A1": 0.5}, 0.4), [], "'A1'"),
        (Bounds(0, 0.3), [Group(["A0"], 0.1), Group(["A1", "A2"], 0.7)], "meet groups[1].lower"),
        (Bounds(0), [Group(["A0"], 0.6), Group(["A1"], 0.6)], "together with groups[1].lower"),
    ],
)
def test_infeasible_limits_say_which(bounds, groups, cause):
    arguments = {"bounds": bounds, "groups": groups}
    assert cause in refusal("infeasible_limits", estimate_portfolio, returns(), **arguments)


def test_a_limit_on_an_unknown_asset_is_refused():
    for limits in ({"bounds": Bounds({"ZZ": 0})}, {"groups": [Group(["ZZ"], 0)]}):
        assert "'ZZ'" in refusal("unknown_column", estimate_portfolio, returns(), **limits)
