"""The sure solver: a primal active-set descent for one account, which never leaves the limits.

Each weight is pinned at a kink (a bound, its holding, or zero under a limit on leverage), or is
free on a stretch between two kinks, where the costs and every limit are linear in it.
"""

import numpy as np

from melo_engine.models.portfolio.trading.optimality import active_constraints, one_sided_slopes
from melo_engine.models.portfolio.trading.program import BUDGET, Program
from melo_engine.numerics.arrays import Floats

PARALLEL = 1e-11
"""A limit that a step nears more slowly than this, for its length, does not block it."""
NO_GAIN = 1e-13
STEPS_PER_LIMIT = 100


def descend(program: Program, start: Floats) -> tuple[Floats, Floats] | None:
    """The best weights of the program's one account and their multipliers, from a feasible start.

    Like the start, each has one row. None if the descent does not end.
    """
    descent = _Descent(program, start)
    if not descent.free.any():
        return descent.weights[None], descent.multipliers[None]
    for _ in range(STEPS_PER_LIMIT * (start.size + len(program.rows))):
        if descent.advance() and not descent.release():
            return descent.weights[None], descent.multipliers[None]
    return None


class _Descent:
    def __init__(self, program: Program, start: Floats) -> None:
        self.program, self.held = program, program.held[0]
        self.lower, self.upper = program.box.lower[0], program.box.upper[0]
        self.weights = program.box.clip(start)[0]
        self.kinks = np.concatenate(program.kinks())
        self.free = (self.kinks != self.weights).all(axis=0)
        self.low, self.high = self._next_kinks()
        caps = [-np.sign(self.weights - cap.centre) for cap in program.caps.values()]
        self.normals = np.concatenate([program.rows, *caps])
        self.multipliers = np.zeros(len(self.normals))
        self.active = active_constraints(program, self.multipliers[None])[0]
        self.stalled = False
        if not self.free.any() and (movable := self.lower < self.upper).any():
            # The budget needs one free weight to act on.
            asset = int(movable.argmax())
            self._set_free(asset, upward=self.weights[asset] < self.upper[asset])

    def advance(self) -> bool:
        """Step toward the best point of this face, and say whether it was reached."""
        free = np.flatnonzero(self.free)
        normals = self.normals[self.active][:, free]
        moves = np.linalg.qr(normals.T, mode="complete")[0][:, len(normals) :]
        curvature = moves.T @ self.program.objective.hessian[np.ix_(free, free)] @ moves
        step = np.zeros(len(self.weights))
        step[free] = -moves @ np.linalg.solve(curvature, self._gradient()[free] @ moves)

        slacks = self.program.slacks(self.weights[None])[0]
        rooms = np.where(step > 0, self.high - self.weights, self.weights - self.low)
        speeds = np.append(np.abs(step), np.where(self.active, 0, -self.normals @ step))
        nearing = speeds > PARALLEL * np.abs(step).max()
        lengths = np.full(len(speeds), np.inf)
        lengths[nearing] = np.maximum(np.append(rooms, slacks)[nearing], 0) / speeds[nearing]
        first = int(lengths.argmin())
        step *= min(lengths[first], 1)
        self.stalled = bool(np.abs(step).max() < NO_GAIN)
        self.weights[free] = np.clip(self.weights + step, self.low, self.high)[free]
        if lengths[first] >= 1:
            return True
        if first >= len(step):
            self.active[first - len(step)] = True
        else:
            gaps = np.abs([self.low[first], self.high[first]] - self.weights[first])
            self.weights[first] = self.low[first] if gaps[0] <= gaps[1] else self.high[first]
            self.free[first] = False
        return False

    def release(self) -> bool:
        """Let go of a kink or a limit that holds the weights back, if there is one."""
        program, weights, size = self.program, self.weights, len(self.weights)
        multipliers = self.multipliers = np.zeros(len(self.normals))
        normals = self.normals[self.active][:, self.free]
        multipliers[self.active] = np.linalg.lstsq(normals.T, self._gradient()[self.free])[0]
        left, right = one_sided_slopes(program, weights[None], multipliers[None])
        rising = np.where(self.free | (weights >= self.upper), 0, -right[0])
        falling = np.where(self.free | (weights <= self.lower), 0, left[0])
        leaving = -multipliers
        leaving[program.columns[BUDGET]] = 0
        gains = np.concatenate([np.maximum(rising, falling), leaving])
        worthwhile = gains > NO_GAIN * max(1, np.abs(multipliers).max(), np.abs(weights).max())
        if not worthwhile.any():
            return False
        # Taking the first, by Bland's rule, prevents a cycle of steps of no length.
        chosen = int(worthwhile.argmax() if self.stalled else gains.argmax())
        if chosen >= size:
            self.active[chosen - size] = False
        else:
            self._set_free(chosen, upward=rising[chosen] > falling[chosen])
        return True

    def _gradient(self) -> Floats:
        """Of the objective, on the free weights' stretches."""
        objective = self.program.objective
        costs = np.where(self.low >= self.held, objective.costs, -objective.costs)
        return np.asarray(objective.hessian @ (self.weights - self.program.target) + costs)

    def _next_kinks(self) -> tuple[Floats, Floats]:
        below = np.where(self.kinks < self.weights, self.kinks, -np.inf).max(axis=0)
        return below, np.where(self.kinks > self.weights, self.kinks, np.inf).min(axis=0)

    def _set_free(self, asset: int, upward: bool) -> None:
        below, above = self._next_kinks()
        weight = self.weights[asset]
        low, high = (weight, above[asset]) if upward else (below[asset], weight)
        self.low[asset], self.high[asset], self.free[asset] = low, high, True
        for name, cap in self.program.caps.items():
            self.normals[self.program.columns[name], asset] = (
                -1 if low >= cap.centre[0, asset] else 1
            )
