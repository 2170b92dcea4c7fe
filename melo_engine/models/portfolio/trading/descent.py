"""The sure solver: an active-set descent for one account, which never leaves the limits.

Each weight is pinned at a kink (a bound, its holding, or zero under a limit on leverage), or is
free on a stretch between two kinks, where the costs and every limit are linear in it.
"""

import numpy as np

from melo_engine.models.portfolio.trading.optimality import is_optimal
from melo_engine.models.portfolio.trading.program import Program
from melo_engine.numerics.arrays import Floats

PARALLEL = 1e-11
"""A limit that a step nears more slowly than this, for its length, does not block it."""
NO_GAIN = 1e-13
STEPS_PER_LIMIT = 100


def descend(program: Program, held: Floats, allowance: float, start: Floats) -> Floats | None:
    """The best weights, from a `start` that keeps the limits and the allowance.

    None if it ends anywhere that is not provably the optimum.
    """
    if (program.lower == program.upper).all():
        return program.lower
    descent = _Descent(program, held, allowance, start)
    for _ in range(STEPS_PER_LIMIT * (len(held) + len(program.rows))):
        if descent.advance() and not descent.release():
            found = descent.weights[None], descent.multipliers[None]
            proven = is_optimal(program, held[None], np.array([allowance]), *found)[0]
            return descent.weights if proven else None
    return None


class _Descent:
    def __init__(self, program: Program, held: Floats, allowance: float, start: Floats) -> None:
        self.program, self.held, self.allowance = program, held, allowance
        self.weights = program.clip(start)
        zero = np.zeros_like(held) if program.caps_leverage else held
        self.kinks = program.clip(np.stack([program.lower, program.upper, held, zero]))
        self.free = (self.kinks != self.weights).all(axis=0)
        self.low, self.high = self._next_kinks()
        self.rows = np.vstack([program.rows, -np.sign(self.weights - held), -np.sign(self.weights)])
        self.binding = np.arange(len(self.rows)) == 0
        self.stalled = False
        if not self.free.any():
            # The budget needs one free weight to act on.
            asset = int(np.argmax(program.lower < program.upper))
            self._set_free(asset, upward=self.weights[asset] < program.upper[asset])

    def advance(self) -> bool:
        """Step toward the best point of this face, and say whether it was reached."""
        free = np.flatnonzero(self.free)
        normals = self.rows[self.binding][:, free]
        moves = np.linalg.qr(normals.T, mode="complete")[0][:, len(normals) :]
        curvature = moves.T @ self.program.hessian[np.ix_(free, free)] @ moves
        step = np.zeros(len(self.weights))
        step[free] = -moves @ np.linalg.solve(curvature, self._gradient()[free] @ moves)

        slacks = self.program.slacks(self.weights[None], self.held[None], self.allowance)[0]
        rooms = np.where(step > 0, self.high - self.weights, self.weights - self.low)
        speeds = np.append(np.abs(step), np.where(self.binding, 0, -self.rows @ step))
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
            self.binding[first - len(step)] = True
        else:
            gaps = np.abs([self.low[first], self.high[first]] - self.weights[first])
            self.weights[first] = self.low[first] if gaps[0] <= gaps[1] else self.high[first]
            self.free[first] = False
        return False

    def release(self) -> bool:
        """Let go of a kink or a limit that holds the weights back, if there is one."""
        program, weights, size = self.program, self.weights, len(self.weights)
        multipliers = self.multipliers = np.zeros(len(self.rows))
        normals = self.rows[self.binding][:, self.free]
        multipliers[self.binding] = np.linalg.lstsq(normals.T, self._gradient()[self.free])[0]
        slope = program.hessian @ (weights - program.target) - multipliers[:-2] @ program.rows
        toll, tax = program.costs + multipliers[-2], multipliers[-1]
        up = slope + np.where(weights >= self.held, toll, -toll) + np.where(weights >= 0, tax, -tax)
        down = np.where(weights > self.held, -toll, toll) + np.where(weights > 0, -tax, tax) - slope
        up[self.free | (weights >= program.upper)] = 0
        down[self.free | (weights <= program.lower)] = 0
        gains = -np.concatenate([np.minimum(up, down), [0], multipliers[1:]])
        worthwhile = gains > NO_GAIN * max(1, np.abs(multipliers).max(), np.abs(weights).max())
        if not worthwhile.any():
            return False
        # Taking the first, by Bland's rule, prevents a cycle of steps of no length.
        chosen = int(worthwhile.argmax() if self.stalled else gains.argmax())
        if chosen >= size:
            self.binding[chosen - size] = False
        else:
            self._set_free(chosen, upward=up[chosen] < down[chosen])
        return True

    def _gradient(self) -> Floats:
        program = self.program
        slope = program.hessian @ (self.weights - program.target)
        return np.asarray(slope - program.costs * self.rows[-2])

    def _next_kinks(self) -> tuple[Floats, Floats]:
        below = np.where(self.kinks < self.weights, self.kinks, -np.inf).max(axis=0)
        return below, np.where(self.kinks > self.weights, self.kinks, np.inf).min(axis=0)

    def _set_free(self, asset: int, upward: bool) -> None:
        below, above = self._next_kinks()
        weight = self.weights[asset]
        low, high = (weight, above[asset]) if upward else (below[asset], weight)
        self.low[asset], self.high[asset], self.free[asset] = low, high, True
        self.rows[-2:, asset] = np.where(low >= np.array([self.held[asset], 0]), -1, 1)
