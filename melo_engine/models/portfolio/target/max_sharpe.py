"""The highest Sharpe ratio under constraints, as a quadratic program.

The problem is homogenised: its variable is any nonnegative multiple of a feasible portfolio.
Those multiples form a convex cone.
"""

from abc import ABC, abstractmethod
from weakref import WeakKeyDictionary

import numpy as np

from melo_engine.models.portfolio.constraints.feasibility import WITHIN_LIMITS
from melo_engine.models.portfolio.constraints.feasible_set import TOLERANCE, FeasibleSet
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.solvers.quadratic import inverse_root, minimise_on_cone

FIRST_CANDIDATES = 32
ROUNDING = 1e-8
"""A Sharpe ratio below this share of the assets' largest is the solver's zero."""
LEAST_BUDGET = 1e-8
"""A point whose sum is a smaller share of its size is a direction of endless leverage."""


class MaxSharpeProgram(ABC):
    def __init__(self, constraints: FeasibleSet) -> None:
        self.only = constraints.only_portfolio()

    def solve(
        self, scatter: Floats, mean: Floats, warm_start: Floats | None = None
    ) -> Floats | None:
        """The y that minimises ½y′Sy − μ′y, whose direction has the highest Sharpe ratio.

        None if no portfolio earns a premium, or the ratio keeps rising with leverage.
        `warm_start`, an earlier answer, only shortens the search.
        """
        scale = np.sqrt(scatter.diagonal())
        if self.only is None:
            point = self._solve(scatter, mean, warm_start)
        else:
            point = self.only * (mean @ self.only) / (self.only @ scatter @ self.only)
        least = ROUNDING * np.abs(mean / scale).max()
        is_origin = min(mean.dot(point), point.dot(scatter).dot(point)) <= least**2
        return None if is_origin or point.sum() <= LEAST_BUDGET * np.abs(point).sum() else point

    @abstractmethod
    def _solve(self, scatter: Floats, mean: Floats, warm_start: Floats | None) -> Floats: ...


class BoundedProgram(MaxSharpeProgram):
    """Its points are y = z + shift·1′z, with z ≥ 0 where `bounded`, and rows·z ≥ 0."""

    def __init__(self, constraints: FeasibleSet) -> None:
        super().__init__(constraints)
        self.bounded, rows, floors = constraints.standard_form()
        origin = np.where(self.bounded, constraints.lower, 0)
        if not self.bounded.all():
            origin[np.argmin(self.bounded)] = -origin.sum()
        spare_budget = 1 - origin.sum()
        self.shift = origin / spare_budget
        # The first row keeps the multiple, 1′z / spare_budget, from going negative.
        self.rows = np.ones((1 + len(rows), len(origin)))
        if len(rows):
            self.rows[1:] = rows - (floors - rows @ origin)[:, None] / spare_budget
            self.rows[np.abs(self.rows) < 1e-15] = 0

    def _solve(self, scatter: Floats, mean: Floats, warm_start: Floats | None) -> Floats:
        shift, linear_term = self.shift, mean
        if is_shifted := np.count_nonzero(shift):
            cross = scatter @ shift + (shift @ scatter @ shift) / 2
            scatter, linear_term = scatter + cross + cross[:, None], mean + mean @ shift
        start = np.full(len(mean), len(mean) <= FIRST_CANDIDATES)
        if len(mean) > FIRST_CANDIDATES:
            start[np.argsort(-linear_term / np.sqrt(scatter.diagonal()))[:FIRST_CANDIDATES]] = True
            if warm_start is not None:
                start |= warm_start / warm_start.sum() > shift / (1 + shift.sum()) + TOLERANCE
        solution = minimise_on_cone(
            scatter, linear_term, self.rows, self.bounded, start, WITHIN_LIMITS
        )
        return solution + shift * solution.sum() if is_shifted else solution


class LongShortProgram(MaxSharpeProgram):
    """Its points are y = p − n, with long and short parts z = (p, n) ≥ 0 and rows·z ≥ 0.

    The objective is flat along p + n. Adding Σ dᵢ·pᵢ·nᵢ makes it strictly convex, and moves
    nothing, since the best point needs no asset both long and short.
    """

    def __init__(self, constraints: FeasibleSet) -> None:
        super().__init__(constraints)
        long, short = np.flatnonzero(constraints.upper > 0), np.flatnonzero(constraints.lower < 0)
        self.assets = np.concatenate([long, short])
        self.signs = np.repeat([1.0, -1.0], [len(long), len(short)])
        self.opposite_parts = np.nonzero(
            (self.assets[:, None] == self.assets) & (self.signs[:, None] != self.signs)
        )
        least = np.concatenate([constraints.lower[long], -constraints.upper[short]])
        most = np.concatenate([constraints.upper[long], -constraints.lower[short]])
        self.held = least > 0
        self.capped = np.flatnonzero(most < constraints.most_short + (self.signs > 0))
        parts = np.eye(len(self.assets))
        # The first row, the leverage, also keeps the multiple 1′y from going negative.
        self.rows = np.vstack(
            [
                self.signs - 1 / constraints.leverage,
                (constraints.rows[:, self.assets] - constraints.floors[:, None]) * self.signs,
                parts[self.held] - np.outer(least[self.held], self.signs),
                np.outer(most[self.capped], self.signs) - parts[self.capped],
            ]
        )

    def _solve(self, scatter: Floats, mean: Floats, warm_start: Floats | None) -> Floats:
        assets, signs = self.assets, self.signs
        inverse = inverse_root(scatter, WITHIN_LIMITS)
        # With this d, the trace of diag(d)·S⁻¹ is 1, so S − diag(d)/2 is positive definite.
        penalty = 1 / (len(mean) * np.einsum("ij,ij->i", inverse, inverse))
        hessian = scatter[assets][:, assets] * signs * signs[:, None]
        hessian[self.opposite_parts] += penalty[assets[self.opposite_parts[0]]]
        linear_term = mean[assets] * signs
        start = np.ones(len(assets), dtype=bool)
        if len(assets) > 2 * FIRST_CANDIDATES:
            start = self.held.copy()
            start[np.argsort(-linear_term / np.sqrt(hessian.diagonal()))[:FIRST_CANDIDATES]] = True
            if warm_start is not None:
                start |= warm_start[assets] * signs > TOLERANCE * warm_start.sum()
        bounded = np.ones(len(assets), dtype=bool)
        solution = minimise_on_cone(
            hessian, linear_term, self.rows, bounded, start, WITHIN_LIMITS, self.capped
        )
        return np.asarray(np.bincount(assets, solution * signs, len(mean)), dtype=float)


_PROGRAMS: WeakKeyDictionary[FeasibleSet, MaxSharpeProgram] = WeakKeyDictionary()


def program_of(constraints: FeasibleSet) -> MaxSharpeProgram:
    """Kept as long as the constraints are, since a backtest solves within them many times."""
    if constraints not in _PROGRAMS:
        kind = LongShortProgram if constraints.leverage_can_bind else BoundedProgram
        _PROGRAMS[constraints] = kind(constraints)
    return _PROGRAMS[constraints]
