import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pypfopt import EfficientFrontier
from pytest import approx

from melo_engine import Bounds, Group, InputError, Moments, Options, estimate_portfolio
from tests.support.data import codes, figures, plug_ins, refusal, returns
from tests.support.derivatives import jacobian, wishart_covariance

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11}


def constraints(weights, assets, bounds, groups, scale=1.0):
    """The limits for cvxpy, on weights that are multiplied by `scale`."""
    rules = [cp.sum(weights) == scale]
    for sign, bound in ((1, bounds.lower), (-1, bounds.upper)):
        by_asset = bound if isinstance(bound, dict) else dict.fromkeys(assets, bound)
        for asset, limit in by_asset.items():
            if limit is not None:
                rules.append(sign * weights[assets.index(asset)] >= sign * limit * scale)
    for group in groups:
        total = sum(weights[assets.index(asset)] for asset in group.assets)
        rules += [] if group.lower is None else [total >= group.lower * scale]
        rules += [] if group.upper is None else [total <= group.upper * scale]
    return rules


@st.composite
def problems(draw):
    count = draw(st.integers(2, 9))
    table = returns(draw(st.integers(0, 999)), 60, count, draw(st.sampled_from([0.004, 0.02])))
    asset = st.sampled_from(list(table.columns))

    def bound(values):
        limit = st.sampled_from(values)
        return draw(st.none() | limit | st.dictionaries(asset, limit, max_size=count))

    limit = st.none() | st.sampled_from([0, 0.2, 0.5, 0.7, 1])
    group = st.builds(Group, st.lists(asset, min_size=1, unique=True), limit, limit)
    bounds = Bounds(bound([-0.2, 0, 0.1, 0.125]), bound([0.125, 0.25, 0.5, 1]))
    return table, bounds, draw(st.lists(group, max_size=3))


@settings(max_examples=200, deadline=None, derandomize=True, phases=[Phase.generate])
@given(problems())
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_any_limits_give_the_projection_and_the_best_sharpe_ratio(problem):
    table, bounds, groups = problem
    assets, weights, scale = list(table.columns), cp.Variable(table.shape[1]), cp.Variable()
    rules = constraints(weights, assets, bounds, groups)
    distance = cp.sum_squares(weights - figures(estimate_portfolio(table)))
    projection = cp.Problem(cp.Minimize(distance), rules)
    projection.solve(**TIGHT)
    try:
        result = estimate_portfolio(table, bounds=bounds, groups=groups)
    except InputError as error:
        assert (error.code, projection.status[:10]) == ("infeasible_limits", "infeasible")
        return
    assert figures(result) == approx(weights.value, abs=2e-5)
    has_plug_in = result.estimates[0].plug_in is not None
    for found in (figures(result), *([plug_ins(result)] if has_plug_in else [])):
        weights.value = found
        assert max(np.max(rule.violation()) for rule in rules) < 1e-9

    mean, covariance = 30 * table.mean().to_numpy(), 900 * table.cov().to_numpy()
    utility = mean @ weights - cp.quad_form(weights, covariance) / 2
    cone = [scale >= 0, *constraints(weights, assets, bounds, groups, scale)]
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


def test_standard_errors_follow_the_active_set():
    table = returns(assets=6, premium=0.012)
    limits = {"bounds": Bounds(0, 0.45), "groups": [Group(["A1", "A2"], lower=0.6)]}
    sigma = table.cov().to_numpy()

    def both(t):
        scatter = t[6:].reshape(6, 6)
        moments = Moments(t[:6], (scatter + scatter.T) / 2 / 119, 120)
        found = estimate_portfolio(moments, assets=list(table.columns), **limits)
        return np.concatenate([figures(found), plug_ins(found)])

    slope = jacobian(both, [*table.mean(), *(119 * sigma).ravel()], 1e-6)
    variance = slope[:, :6] @ sigma @ slope[:, :6].T / 120
    variance += slope[:, 6:] @ wishart_covariance(sigma, 119) @ slope[:, 6:].T
    result = estimate_portfolio(table, **limits)
    found = np.concatenate([figures(result, "std_error"), plug_ins(result, "std_error")])
    assert found == approx(np.sqrt(np.abs(variance.diagonal())), abs=1e-5)
    assert found.max() > 0.05
    assert result.weights["A1"] + result.weights["A2"] == approx(0.6)
    pinned = [entry for entry in result.estimates if entry.name in result.diagnostics.at_bound]
    assert pinned
    for entry in pinned:
        assert entry.std_error == 0
        assert 0 <= entry.confidence_interval[0] < entry.confidence_interval[1] <= 0.45


def test_the_sampler_respects_the_limits():
    table = returns(assets=6)
    limits = {"bounds": Bounds(0, 0.4), "groups": [Group(["A1", "A2"], lower=0.5)]}
    exact = estimate_portfolio(table, **limits)
    result = estimate_portfolio(table, **limits, options=Options(method="sampler"))
    assert (
        np.abs(figures(result) - figures(exact)) <= 4 * figures(result, "mc_error") + 1e-12
    ).all()
    ends = figures(result, "credible_interval")
    assert 0 <= ends.min() < ends.max() <= 0.4


def test_with_no_premium_within_the_limits_the_plug_in_is_null():
    result = estimate_portfolio(returns(premium=-0.02), bounds=Bounds(0))
    assert {entry.plug_in for entry in result.estimates} == {None}
    assert figures(result).sum() == approx(1)
    assert set(codes(result)) == {"negative_premium"}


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
