"""Portfolios within limits by cvxpy, and random limits, as a check on the engine's solver."""

import cvxpy as cp
import numpy as np
from hypothesis import strategies as st

from melo_engine import Bounds, Group, Moments, estimate_portfolio
from tests.support.data import figures, plug_ins, returns

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11}


def constraints(weights, assets, bounds, groups, leverage=None, scale=1.0):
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
    return rules + ([] if leverage is None else [cp.norm1(weights) <= leverage * scale])


def by_cvxpy(linear_term, covariance, assets, bounds, groups=(), leverage=None):
    """The multiple of a feasible portfolio that minimises y′Σy/2 − linear_term′y."""
    risk, size = np.trace(covariance) / len(linear_term), np.abs(linear_term).max()
    point, scale = cp.Variable(len(linear_term)), cp.Variable(nonneg=True)
    utility = linear_term / size @ point - cp.quad_form(point, covariance / risk) / 2
    cone = constraints(point, assets, bounds, groups, leverage, scale)
    cp.Problem(cp.Maximize(utility), cone).solve(**TIGHT)
    return point.value * size / risk


def portfolio_by_cvxpy(*arguments):
    point = by_cvxpy(*arguments)
    return point / point.sum()


def rule_by_cvxpy(mean, covariance, periods, *limits):
    scatter = (periods - 1) * covariance
    first = by_cvxpy(mean, scatter, *limits)
    linear_term = periods * first.sum() * mean + mean @ first + 1 / periods
    return portfolio_by_cvxpy(linear_term, scatter, *limits)


@st.composite
def problems(draw):
    count = draw(st.integers(2, 9))
    table = returns(
        draw(st.integers(0, 999)), 60, count, draw(st.sampled_from([-0.01, 0.004, 0.02]))
    )
    asset = st.sampled_from(list(table.columns))

    def bound(values):
        limit = st.sampled_from(values)
        return draw(st.none() | limit | st.dictionaries(asset, limit, max_size=count))

    limit = st.none() | st.sampled_from([0, 0.2, 0.5, 0.7, 1])
    group = st.builds(Group, st.lists(asset, min_size=1, unique=True), limit, limit)
    bounds = Bounds(bound([-0.2, 0, 0.1, 0.125]), bound([0.125, 0.25, 0.5, 1]))
    return table, bounds, draw(st.lists(group, max_size=3))


def of_statistic(mean, scatter, periods, **request):
    """MELO and the plug-in, or MELO twice."""
    moments = Moments(mean, (scatter + scatter.T) / 2 / (periods - 1), periods)
    found = estimate_portfolio(moments, assets=[f"A{i}" for i in range(len(mean))], **request)
    return both(found, "estimate")


def both(result, field):
    second = plug_ins if result.estimates[0].plug_in else figures
    return np.concatenate([figures(result, field), second(result, field)])
