"""The volatility of estimated weights on periods that their estimate did not see."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.common.options import Progress
from melo_engine.models.portfolio.moments.posterior import Posterior
from melo_engine.models.portfolio.target.fit import TargetFit
from melo_engine.models.portfolio.target.frontier import Frontier
from melo_engine.numerics.arrays import Floats

BLOCKS = 10


class Strategy(NamedTuple):
    fit: TargetFit
    choose: Callable[[Frontier], Floats]
    """The weights to hold, as shares of a whole account."""


class CrossValidated(NamedTuple):
    """In the units of the other volatilities."""

    volatility: float
    std_error: float

    @classmethod
    def of(cls, returns: Floats, periods_per_year: float | None) -> "CrossValidated":
        """The standard error allows for heavy tails."""
        root, spread = math.sqrt(periods_per_year or 1), float(returns.std(ddof=1))
        noise = float(np.std((returns - returns.mean()) ** 2)) / math.sqrt(len(returns))
        return cls(spread * root, noise / (2 * spread) * root if spread else 0.0)


def cross_validate(
    strategies: Mapping[str | None, Strategy], progress: Progress
) -> dict[str | None, CrossValidated]:
    """Of those that have rows of returns, and can be estimated without each block."""
    earned: dict[str | None, list[Floats]] = {
        name: []
        for name, (fit, _) in strategies.items()
        if fit.specification.n_obs is None and fit.posterior.sample.n_periods >= BLOCKS
    }
    for block in range(BLOCKS):
        fold = _Fold(block)
        for name in list(earned):
            fit, choose = strategies[name]
            try:
                earned[name].append(choose(fold.frontier(fit)) @ fold.left_out(fit))
            except InputError:
                del earned[name]
        progress((block + 1) / BLOCKS)
    return {
        name: CrossValidated.of(
            np.concatenate(blocks), strategies[name].fit.specification.periods_per_year
        )
        for name, blocks in earned.items()
    }


class _Fold:
    """The estimates without one block, each made once for all the strategies that share it."""

    def __init__(self, block: int) -> None:
        self.block = block
        self.posteriors: dict[object, Posterior] = {}
        self.frontier = cache(self._frontier)

    def left_out(self, fit: TargetFit) -> Floats:
        return fit.excess_returns(self._periods(fit))[0]

    def _frontier(self, fit: TargetFit) -> Frontier:
        if fit.universe not in self.posteriors:
            self.posteriors[fit.universe] = fit.posterior_without(self._periods(fit))
        return Frontier(self.posteriors[fit.universe], fit.investable_limits)

    def _periods(self, fit: TargetFit) -> slice:
        """Where histories start at different dates, the blocks divide the periods that all have."""
        shared = fit.posterior.sample.n_periods
        size, longer = divmod(shared, BLOCKS)
        start = fit.sample.n_rows - shared + self.block * size + min(self.block, longer)
        return slice(start, start + size + (self.block < longer))
