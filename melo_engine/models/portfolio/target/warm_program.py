"""The highest Sharpe ratio for one set of moments after another, each from the last active set.

The best portfolio for the means z is the point of the frontier at which w′Sw = t·z′w. The gap
between those two sides falls as t rises, and is linear in t on each segment.
"""

import contextlib
import math

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.models.portfolio.constraints.feasible_set import FeasibleSet
from melo_engine.models.portfolio.target.critical_line import ROUNDING, CriticalLine
from melo_engine.models.portfolio.target.max_sharpe import MaxSharpeProgram, program_of
from melo_engine.numerics.arrays import Floats

FIRST_JUMPS = 2


class WarmProgram(MaxSharpeProgram):
    """Where the path from the last answer fails or leads to none, it solves afresh."""

    def __init__(self, constraints: FeasibleSet) -> None:
        super().__init__(constraints)
        self.constraints = constraints
        self.line: CriticalLine | None = None
        self.jumps_left = FIRST_JUMPS
        """Limits that often coincide make jumps fail, so these must earn their keep."""

    def _solve(self, scatter: Floats, mean: Floats, warm_start: Floats | None) -> Floats:
        if self.line:
            with contextlib.suppress(InputError, np.linalg.LinAlgError):
                if (weights := self._tangency(self.line, scatter, mean)) is not None:
                    return np.asarray(weights * (mean @ weights) / (weights @ scatter @ weights))
        self.line = None
        if (point := program_of(self.constraints).solve(scatter, mean, warm_start)) is None:
            return np.zeros(len(mean))
        weights = self.constraints.snap_to_active_set(point / point.sum())[0]
        self.line = CriticalLine(scatter, self.constraints, weights)
        return point

    def _tangency(self, line: CriticalLine, scatter: Floats, mean: Floats) -> Floats | None:
        if (premium := float(mean @ line.weights)) <= 0:
            return None
        line.replace_scatter(scatter)
        t, spread = float(line.weights @ scatter @ line.weights) / premium, mean - premium
        if has_jumped := self.jumps_left > 0:
            has_jumped = line.jump_to(t * spread)
            self.jumps_left += 1 if has_jumped else -1
        weights = line.weights if has_jumped else line.move_to(t * spread)
        sign = math.copysign(1, weights @ scatter @ weights - t * (mean @ weights))
        for start, slope, length in line.follow(sign * spread):
            pushed = scatter @ start
            gap = start @ pushed - t * (mean @ start)
            rate = 2 * slope @ pushed - sign * (mean @ start) - t * (mean @ slope)
            if sign * rate < 0 and (step := float(-gap / rate)) <= length:
                is_behind = step < -ROUNDING * t
                return None if is_behind else np.asarray(start + step * slope)
            t += sign * length
        return None
