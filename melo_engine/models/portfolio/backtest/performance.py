"""From a strategy's returns to its figures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from melo_engine.models.portfolio.backtest.result import StrategyResult
from melo_engine.numerics.arrays import Floats, Mask

LARGEST_GROWTH = 1e300
ROUNDING = 1e-13


@dataclass(frozen=True)
class Record:
    """One strategy's numbers for each period held."""

    earned: Floats
    cost: Floats
    turnover: Floats
    ruined: Mask
    rates: Floats

    @property
    def excess(self) -> Floats:
        return self.earned - self.rates

    def log_growth(self) -> Floats:
        """After costs, from 0 before the first period; −∞ from a ruin on."""
        steps = np.full(len(self.earned), -np.inf)
        np.log1p(self.earned - self.cost, out=steps, where=~self.ruined)
        return np.append(0.0, steps.cumsum())


@dataclass(frozen=True)
class Sharpe:
    """A ratio, or a difference of two, with each period's influence on it: the delta method on
    the mean and the variance (Mertens, 2002; Ledoit and Wolf, 2008)."""

    ratio: float
    influence: Floats

    @classmethod
    def of(cls, excess: Floats) -> "Sharpe | None":
        mean, spread = float(excess.mean()), float(excess.std(ddof=1))
        if spread <= ROUNDING * (1 + abs(mean)):
            return None
        scores, ratio = (excess - mean) / spread, mean / spread
        return cls(ratio, scores - ratio / 2 * scores**2)

    def __sub__(self, other: "Sharpe") -> "Sharpe":
        return Sharpe(self.ratio - other.ratio, self.influence - other.influence)

    @property
    def std_error(self) -> float:
        return float(self.influence.std(ddof=1)) / math.sqrt(len(self.influence))


def performance(
    record: Record, melo: Record, periods_per_year: float, points: Sequence[int]
) -> StrategyResult:
    root = math.sqrt(periods_per_year)

    def annual(sharpe: Sharpe | None) -> tuple[float | None, float | None]:
        return (sharpe.ratio * root, sharpe.std_error * root) if sharpe else (None, None)

    net, melos = (Sharpe.of(each.excess - each.cost) for each in (record, melo))
    logs = record.log_growth()
    return StrategyResult(
        *annual(Sharpe.of(record.excess)),
        *annual(net),
        *annual(net - melos if net and melos and record is not melo else None),
        volatility=float(record.excess.std(ddof=1)) * root,
        turnover=float(record.turnover.mean()) * periods_per_year,
        cost=float(record.cost.mean()) * periods_per_year,
        max_drawdown=1 - math.exp((logs - np.maximum.accumulate(logs)).min()),
        times_ruined=int(record.ruined.sum()),
        growth=np.exp(np.minimum(logs[list(points)], math.log(LARGEST_GROWTH))).tolist(),
    )
