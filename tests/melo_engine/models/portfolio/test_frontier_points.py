"""The frontier that a result carries, against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest

from melo_engine import estimate_portfolio


def estimated(size, profile):
    rng = np.random.default_rng(0)
    returns = rng.normal(
        rng.uniform(0.006, 0.015, size), rng.uniform(0.02, 0.06, size), (240, size)
    )
    fields = {"bounds": {"lower": 0}, "risk_free_per_period": 0.002, "periods_per_year": 12}
    return returns, estimate_portfolio(returns, profiles={"only": profile}, **fields)


def test_no_portfolio_within_the_limits_beats_a_point_of_the_frontier():
    returns, result = estimated(6, {"target_volatility": 0.08})
    cash, *points = result.frontier
    assert (cash.volatility, cash.expected_return) == pytest.approx((0, 0.024))
    assert points[0].expected_return == pytest.approx(result.diagnostics.expected_return)
    assert points[-1].volatility > 0.08
    weights, root = cp.Variable(6, nonneg=True), np.linalg.cholesky(12 * np.cov(returns.T))
    for point in points[::4]:
        limits = [cp.sum(weights) == 1, cp.norm(root.T @ weights) <= point.volatility]
        best = cp.Problem(cp.Maximize(12 * returns.mean(axis=0) @ weights), limits).solve()
        assert point.expected_return == pytest.approx(best, rel=1e-5)


def test_among_many_assets_the_frontier_goes_only_as_far_as_a_profile_went():
    assert estimated(60, {})[1].frontier is None
    assert estimated(60, {"target_volatility": 0.05})[1].frontier[-1].volatility == pytest.approx(
        0.05
    )
