"""The efficient frontier of the posterior's moments, from the MELO portfolio upward."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.models.portfolio.constraints.feasible_set import Bounds, FeasibleSet
from melo_engine.models.portfolio.moments.posterior import Posterior
from melo_engine.models.portfolio.target.constrained import ConstrainedMelo
from melo_engine.models.portfolio.target.critical_line import CriticalLine, Segment
from melo_engine.models.portfolio.target.unconstrained import UnconstrainedMelo
from melo_engine.numerics.arrays import Floats

EQUAL_MEANS = 1e-13
"""Means that differ by less than this share of the largest leave the frontier one point."""


class Frontier:
    """It is traced as far as it is asked for, and once."""

    def __init__(self, posterior: Posterior, limits: FeasibleSet | None) -> None:
        self.posterior, self.limits = posterior, limits
        self.melo = ConstrainedMelo(posterior, limits) if limits else UnconstrainedMelo(posterior)
        self._traced: list[Segment] = []

    @property
    def is_traced(self) -> bool:
        """Whether any point above MELO's has been found."""
        return bool(self._traced)

    def volatility(self, weights: Floats) -> float:
        """The sample's, per period, whatever shrinkage the posterior has."""
        return math.sqrt(max(float(weights @ self._covariance @ weights), 0))

    def at_volatility(self, volatility: float) -> Floats:
        """The first point that has it, which is above MELO's; or else the most volatile point.

        The sample's variance is convex on each segment, so it peaks only at the corners.
        """
        best, highest = self.melo.weights, self.volatility(self.melo.weights)
        for start, slope, length in self._segments():
            pushed = self._covariance @ slope
            if (curvature := slope @ pushed) <= 0:
                continue
            rise, shortfall = start @ pushed, volatility**2 - self.volatility(start) ** 2
            step = (math.sqrt(rise**2 + curvature * max(shortfall, 0)) - rise) / curvature
            if step <= length:
                return self._tidied(start + step * slope)
            if (reached := self.volatility(corner := start + length * slope)) > highest:
                best, highest = corner, reached
        return self._tidied(best)

    @cached_property
    def _covariance(self) -> Floats:
        return self.posterior.sample.covariance

    def _tidied(self, weights: Floats) -> Floats:
        return self.limits.snap_to_active_set(weights)[0] if self.limits else weights

    def _segments(self) -> Iterator[Segment]:
        yield from tuple(self._traced)
        try:
            for segment in self._untraced:
                if segment.length:
                    self._traced.append(segment)
                    yield segment
        except InputError:
            # A path that failed must not pass for one that ended.
            self._traced = []
            self.__dict__.pop("_untraced", None)
            raise

    @cached_property
    def _untraced(self) -> Iterator[Segment]:
        melo, mean = self.melo, self.posterior.mean
        if np.ptp(mean) <= EQUAL_MEANS * np.abs(mean).max():
            return iter(())
        # The budget makes a level that all means share irrelevant, and it would cost digits.
        spread = mean - mean @ melo.weights
        limits = self.limits or FeasibleSet.of(self.posterior.sample.assets, Bounds(), ())
        line = CriticalLine(self.posterior.scatter, limits, melo.weights)
        line.move_to(melo.tangency_loading * spread)
        return line.follow(spread)
