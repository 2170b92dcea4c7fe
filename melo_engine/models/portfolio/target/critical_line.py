"""Markowitz's critical line method: a parametric active-set method for the efficient frontier.

The feasible w that minimises ½w′Sw − (q + t·d)′w is piecewise linear in t. On each piece the same
constraints bind. It ends where a free weight or sum meets a limit, or a multiplier reaches zero.
Constraints join the working set one at a time, which keeps it linearly independent.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from melo_engine.common.errors import numerical_failure
from melo_engine.models.portfolio.constraints.feasible_set import FeasibleSet
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.factor import orthonormalise

FRONTIER = "The efficient frontier within these limits"
ROUNDING = 1e-10
"""A rate of change below this share of the largest is zero."""
MOST_VIOLATION = 1e-7
STEPS_PER_CONSTRAINT = 50


class Segment(NamedTuple):
    """The weights start + t·slope, for t from 0 to `length`."""

    start: Floats
    slope: Floats
    length: float


class CriticalLine:
    def __init__(self, scatter: Floats, limits: FeasibleSet, weights: Floats) -> None:
        """From any feasible weights, with a linear term for which they are the minimum."""
        size = len(weights)
        self.unit = float(weights @ scatter @ weights)
        self.hessian, self.limits, self.weights = scatter / self.unit, limits, weights.copy()
        # Under a cap on leverage, zero is a kink, and the short positions' sum is the last row.
        self.has_kinks = limits.leverage_can_bind
        self.rows = np.vstack([np.ones(size), limits.rows, np.zeros(size)])
        self.floors = np.array([1, *limits.floors, -limits.most_short if self.has_kinks else -1])
        self.rows[-1] = self.has_kinks & (weights < 0)
        self.binding = np.arange(len(self.rows)) == 0
        at_lower, at_upper = weights <= limits.lower, weights >= limits.upper
        self.free = ~(at_lower | at_upper | (self.has_kinks & (weights == 0)))
        if not self.free.any():
            self.free[np.argmax(weights * (limits.lower < limits.upper))] = True
        multipliers = ~self.free * (at_lower.astype(float) - at_upper)
        self.linear_term = self.hessian @ weights - multipliers

    def replace_scatter(self, scatter: Floats) -> None:
        """The linear term moves with it, so that the weights and the working set stay optimal."""
        hessian = scatter / self.unit
        self.linear_term = self.linear_term + (hessian - self.hessian) @ self.weights
        self.hessian = hessian

    def move_to(self, linear_term: Floats) -> Floats:
        """The minimum for another linear term."""
        for _ in self.follow(linear_term - self.linear_term * self.unit, 1.0):
            pass
        return self.weights

    def follow(self, direction: Floats, length: float = math.inf) -> Iterator[Segment]:
        """The pieces of the path as the linear term moves that way. The last may be endless."""
        direction = direction / self.unit
        for _ in range(STEPS_PER_CONSTRAINT * (len(direction) + len(self.rows))):
            weights, multipliers = self._on_working_set(direction)
            kind, place, step = self._next_event(weights, multipliers, direction)
            yield Segment(weights[0], weights[1], step := min(step, length))
            if step == math.inf:
                return
            self.weights = weights[0] + step * weights[1]
            self.linear_term = self.linear_term + step * direction
            if step == length:
                return
            length -= step
            self._change_working_set(kind, place)
        raise numerical_failure(FRONTIER)

    def _on_working_set(self, direction: Floats) -> tuple[Floats, Floats]:
        """The weights and the rows' multipliers: now, then their change for a unit of t."""
        free, rows = np.flatnonzero(self.free), self.rows[self.binding]
        count, weights = len(free), np.zeros((2, len(direction)))
        weights[0] = self.weights * ~self.free
        hessian = self.hessian[free]
        system = np.zeros((count + len(rows), count + len(rows)))
        system[:count, :count], system[count:, :count] = hessian[:, free], rows[:, free]
        system[:count, count:] = system[count:, :count].T
        right = np.zeros((len(system), 2))
        right[:count, 0] = self.linear_term[free] - hessian @ weights[0]
        right[count:, 0] = self.floors[self.binding] - rows @ weights[0]
        right[:count, 1] = direction[free]
        solved = np.linalg.solve(system, right).T
        if len(rows) > 1:
            # A limit that the working set implies must not seem to move by rounding.
            normals = orthonormalise(rows[:, free].T)[0]
            solved[1, :count] -= normals @ (solved[1, :count] @ normals)
        weights[:, free] = solved[:, :count]
        if count == len(rows) or (
            np.abs(weights[1] @ self.hessian).max() <= ROUNDING * np.abs(direction).max()
        ):
            weights[1] = 0
        multipliers = np.zeros((2, len(self.rows)))
        multipliers[:, self.binding] = -solved[:, count:]
        return weights, multipliers

    def _next_event(
        self, weights: Floats, multipliers: Floats, direction: Floats
    ) -> tuple[str, int, float]:
        """The first of the optimality conditions to run out: its kind, its place, and when."""
        now, fixed, (lower, upper) = self.weights, ~self.free, self._ranges()
        gradient = weights @ self.hessian - multipliers[:, :-1] @ self.rows[:-1]
        gradient -= self.linear_term, direction
        of_shorts, sums = multipliers[:, -1:], weights @ self.rows.T
        sums[0] -= self.floors
        is_inequality = np.arange(len(self.rows)) > 0
        # For each kind: what must stay nonnegative with its rate of change, and where it applies.
        primal = {
            "meets_lower": (np.array([weights[0] - lower, weights[1]]), self.free),
            "meets_upper": (np.array([upper - weights[0], -weights[1]]), self.free),
            "binds": (sums, ~self.binding),
        }
        dual = {
            "rises": (gradient - of_shorts * (now < 0), fixed & (now < self.limits.upper)),
            "falls": (of_shorts * (now <= 0) - gradient, fixed & (now > self.limits.lower)),
            "slackens": (multipliers, self.binding & is_inequality),
        }
        sizes = np.abs(weights).max(axis=1)
        forces = np.abs([self.linear_term, direction]).max(axis=1) + np.array([sizes[0], 0])
        first = ("", 0, math.inf)
        for conditions, (size, speed) in ((primal, sizes), (dual, forces)):
            for kind, ((room, rate), applies) in conditions.items():
                if not room.min(where=applies, initial=0) >= -MOST_VIOLATION * size:
                    raise numerical_failure(FRONTIER)
                if (places := np.flatnonzero(applies & (rate < -ROUNDING * speed))).size:
                    times = np.maximum(room[places], 0) / -rate[places]
                    if (time := float(times.min())) < first[2]:
                        first = kind, int(places[times.argmin()]), time
        return first

    def _ranges(self) -> tuple[Floats, Floats]:
        """The bounds, with zero among them where it is a kink."""
        lower, upper, is_short = self.limits.lower, self.limits.upper, self.rows[-1] > 0
        if not self.has_kinks:
            return lower, upper
        return (
            np.where(is_short, lower, np.maximum(lower, 0)),
            np.where(is_short, np.minimum(upper, 0), upper),
        )

    def _change_working_set(self, kind: str, place: int) -> None:
        if kind in ("binds", "slackens"):
            self.binding[place] = kind == "binds"
        elif kind in ("meets_lower", "meets_upper"):
            self.free[place] = False
            self.weights[place] = self._ranges()[kind == "meets_upper"][place]
        else:
            self.free[place], weight = True, self.weights[place]
            is_short = weight < 0 or (weight == 0 and kind == "falls")
            self.rows[-1, place] = self.has_kinks and is_short
