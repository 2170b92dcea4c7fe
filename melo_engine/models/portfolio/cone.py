"""The cone of nonnegative multiples of feasible portfolios, on which a Sharpe ratio is convex."""

import numpy as np

from melo_engine.models.portfolio.feasible_set import TOLERANCE, FeasibleSet
from melo_engine.models.portfolio.quadratic_program import minimise
from melo_engine.numerics.arrays import Floats

FIRST_CANDIDATES = 32
ROUNDING = 1e-8
"""A Sharpe ratio below this share of the assets' largest is the solver's zero."""
LEAST_BUDGET = 1e-8
"""A point whose sum is a smaller share of its size is a direction of endless leverage."""


class Cone:
    """Its points are y = z + shift·1′z, with z ≥ 0 where `bounded`, and rows·z ≥ 0."""

    def __init__(self, limits: FeasibleSet) -> None:
        self.bounded, rows, floors = limits.standard_form()
        origin = np.where(self.bounded, limits.lower, 0)
        if not self.bounded.all():
            origin[np.argmin(self.bounded)] = -origin.sum()
        room = 1 - origin.sum()
        self.shift = origin / room
        # The first row keeps the multiple, 1′z / room, from going negative.
        self.rows = np.vstack([np.zeros(len(origin)), rows])
        self.rows -= (np.append(-room, floors) - self.rows @ origin)[:, None] / room
        self.rows[np.abs(self.rows) < 1e-15] = 0
        self.only = limits.only_portfolio()

    def best(self, scatter: Floats, mean: Floats, near: Floats | None = None) -> Floats | None:
        """The y that minimises ½y′Sy − μ′y, whose direction has the highest Sharpe ratio.

        None if no portfolio earns a premium, or the ratio keeps rising with leverage.
        `near`, an earlier answer, only shortens the search.
        """
        scale = np.sqrt(scatter.diagonal())
        if self.only is None:
            point = self._solve(scatter, mean, near)
        else:
            point = self.only * (mean @ self.only) / (self.only @ scatter @ self.only)
        least = ROUNDING * np.abs(mean / scale).max()
        is_apex = min(mean @ point, point @ scatter @ point) <= least**2
        return None if is_apex or point.sum() <= LEAST_BUDGET * np.abs(point).sum() else point

    def _solve(self, scatter: Floats, mean: Floats, near: Floats | None) -> Floats:
        shift = self.shift
        if shift.any():
            cross = scatter @ shift + (shift @ scatter @ shift) / 2
            scatter = scatter + cross + cross[:, None]
        pull = mean + mean @ shift
        start = np.zeros(len(mean), dtype=bool)
        start[np.argsort(-pull / np.sqrt(scatter.diagonal()))[:FIRST_CANDIDATES]] = True
        if near is not None:
            start |= near / near.sum() > shift / (1 + shift.sum()) + TOLERANCE
        solution = minimise(scatter, pull, self.rows, self.bounded, start)
        return np.asarray(solution + shift * solution.sum())
