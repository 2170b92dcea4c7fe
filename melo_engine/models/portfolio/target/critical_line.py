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
MOST_ROUNDS, CHANGES_PER_ROUND = 40, 4
"""More changes at once overshoot, since the assets move together."""
REGULARISATION = 1e-9
"""A slight cost on the multipliers, for working sets that need not be independent."""
PRIMAL_KINDS = ("meets_lower", "meets_upper", "binds")


class Segment(NamedTuple):
    """The weights start + t·slope, for t from 0 to `length`."""

    start: Floats
    slope: Floats
    length: float


class Condition(NamedTuple):
    """One kind of optimality condition, for each asset or row."""

    kind: str
    """What happens to the working set where it runs out."""
    room: Floats
    """It must stay nonnegative."""
    rate: Floats
    size: float
    speed: float
    """These two are the scales against which room and rate are rounding."""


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

    def jump_to(self, linear_term: Floats) -> bool:
        """`move_to` from a near start, by the primal-dual active-set method.

        It fixes several of the working set's faults in each round, and so needs few rounds. If it
        cycles, or ends on dependent constraints, it changes nothing and returns False.
        """
        state = self.weights, self.linear_term, self.free, self.binding, self.rows
        before, still = [each.copy() for each in state], np.zeros(len(linear_term))
        self.linear_term, seen = linear_term / self.unit, set[object]()
        while len(seen) < MOST_ROUNDS:
            weights, multipliers = self._on_working_set(still, REGULARISATION)
            conditions = self._conditions(weights, multipliers, still, is_checked=False)
            if not (faults := _worst_faults(conditions)):
                normals = self.rows[np.ix_(self.binding, self.free)]
                if not normals.size or np.linalg.matrix_rank(normals) < len(normals):
                    break
                # Without the regularisation, and with the checks.
                self.move_to(linear_term)
                return True
            if (key := (self.free.tobytes(), self.binding.tobytes(), *faults)) in seen:
                break
            seen.add(key)
            for kind, place in faults:
                self._change_working_set(kind, place)
        self.weights, self.linear_term, self.free, self.binding, self.rows = before
        return False

    def follow(self, direction: Floats, length: float = math.inf) -> Iterator[Segment]:
        """The pieces of the path as the linear term moves that way. The last may be endless."""
        direction = direction / self.unit
        for _ in range(STEPS_PER_CONSTRAINT * (len(direction) + len(self.rows))):
            weights, multipliers = self._on_working_set(direction)
            kind, place, step = _next_event(self._conditions(weights, multipliers, direction))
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

    def _on_working_set(
        self, direction: Floats, regularisation: float = 0.0
    ) -> tuple[Floats, Floats]:
        """The weights and the rows' multipliers: now, then their change for a unit of t."""
        free, rows = np.flatnonzero(self.free), self.rows[self.binding]
        count, weights = len(free), np.zeros((2, len(direction)))
        weights[0] = self.weights * ~self.free
        hessian = self.hessian[free]
        system = np.zeros((count + len(rows), count + len(rows)))
        system[:count, :count], system[count:, :count] = hessian[:, free], rows[:, free]
        system[:count, count:] = system[count:, :count].T
        np.fill_diagonal(system[count:, count:], -regularisation)
        right = np.zeros((len(system), 2))
        right[:count, 0] = self.linear_term[free] - hessian @ weights[0]
        right[count:, 0] = self.floors[self.binding] - rows @ weights[0]
        right[:count, 1] = direction[free]
        solved = np.linalg.solve(system, right).T
        if len(rows) > 1 and direction.any():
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

    def _conditions(
        self, weights: Floats, multipliers: Floats, direction: Floats, is_checked: bool = True
    ) -> Iterator[Condition]:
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
        imbalance = np.abs(gradient[0] - of_shorts[0] * self.rows[-1])
        if is_checked and not imbalance[self.free].max(initial=0) <= MOST_VIOLATION * forces[0]:
            raise numerical_failure(FRONTIER)
        for conditions, (size, speed) in ((primal, sizes), (dual, forces)):
            for kind, ((room, rate), applies) in conditions.items():
                yield Condition(
                    kind, np.where(applies, room, math.inf), rate * applies, size, speed
                )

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


def _next_event(conditions: Iterator[Condition]) -> tuple[str, int, float]:
    """The first of the conditions to run out: its kind, its place, and when."""
    first = ("", 0, math.inf)
    for kind, room, rate, size, speed in conditions:
        if not room.min() >= -MOST_VIOLATION * size:
            raise numerical_failure(FRONTIER)
        if (places := (rate < -ROUNDING * speed).nonzero()[0]).size:
            times = np.maximum(room[places], 0) / -rate[places]
            if (time := float(times.min())) < first[2]:
                first = kind, int(places[times.argmin()]), time
    return first


def _worst_faults(conditions: Iterator[Condition]) -> list[tuple[str, int]]:
    """The kinds and places of the most broken limits, and of the most negative multipliers."""
    primal: list[tuple[float, str, int]] = []
    dual: list[tuple[float, str, int]] = []
    for kind, room, _, size, _ in conditions:
        places = (room < -ROUNDING * size).nonzero()[0].tolist()
        (primal if kind in PRIMAL_KINDS else dual).extend((room[at], kind, at) for at in places)
    return [fault[1:] for faults in (primal, dual) for fault in sorted(faults)[:CHANGES_PER_ROUND]]
