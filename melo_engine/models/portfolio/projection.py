"""Euclidean projection on the feasible set, which is MELO under limits."""

import numpy as np

from melo_engine.arrays import Floats
from melo_engine.models.portfolio.feasible_set import TOLERANCE, FeasibleSet
from melo_engine.models.portfolio.quadratic_program import minimise


def project(points: Floats, limits: FeasibleSet) -> Floats:
    """The nearest feasible portfolio to each row."""
    nearest = _within_bounds(points, limits.lower, limits.upper)
    if limits.anchor is not None:
        breaks_a_group = (nearest @ limits.rows.T < limits.floors).any(axis=1)
        for row in np.flatnonzero(breaks_a_group):
            nearest[row] = _within_groups(
                points[row], np.maximum(nearest[row], limits.anchor), limits
            )
    return nearest


def _within_bounds(points: Floats, lower: Floats, upper: Floats) -> Floats:
    """clip(x − θ), where θ makes the sum one. The sum is piecewise linear in θ."""
    clipped = np.clip(points, lower, upper)
    # No weight moves further than the whole sum does, which makes every breakpoint finite.
    reach = np.abs(clipped.sum(axis=1, keepdims=True) - 1) + 1
    low, high = np.maximum(lower, clipped - reach), np.minimum(upper, clipped + reach)
    breakpoints = np.hstack([points - high, points - low])
    order = np.argsort(breakpoints, axis=1)
    rows = np.arange(len(points))
    breakpoints = breakpoints[rows[:, None], order]
    n_free = np.cumsum(np.where(order < len(lower), 1, -1), axis=1)[:, :-1]
    excess = high.sum(axis=1, keepdims=True) - 1 - np.cumsum(n_free * np.diff(breakpoints), axis=1)
    segment = np.minimum((excess > 0).sum(axis=1), excess.shape[1] - 1)
    shift = breakpoints[rows, segment + 1] + excess[rows, segment] / np.maximum(
        n_free[rows, segment], 1
    )
    return np.asarray(np.clip(points - shift[:, None], lower, upper))


def _within_groups(point: Floats, likely: Floats, limits: FeasibleSet) -> Floats:
    """`likely` is above its lower bound wherever the solution, or a feasible point, may be."""
    bounded, rows, floors = limits.standard_form()
    origin, budget = np.where(bounded, limits.lower, 0), np.ones(len(point))
    rows = np.vstack([budget, -budget, rows])
    floors = np.concatenate([[1, -1], floors]) - rows @ origin
    start = likely > origin + TOLERANCE / 100
    start[np.argmax(point)] = True
    return origin + minimise(None, point - origin, rows, floors, bounded, start)
