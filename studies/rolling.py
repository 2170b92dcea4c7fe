"""A rolling backtest: estimate on a window of months, hold for the next month, move on."""

import math
from dataclasses import dataclass

import numpy as np
from linearmodels.datasets import french

from melo_engine import Bounds, Moments, PortfolioResult, estimate_portfolio
from melo_engine.results.warning_codes import SEVERITIES
from studies.simulation import Floats

MONTHS_PER_YEAR = 12
INDUSTRIES = "NoDur Durbl Manuf Enrgy Chems BusEq Telcm Utils Shops Hlth Money Other"
UNIVERSES = {
    "12 industries": INDUSTRIES.split(),
    "9 size–value": [f"S{size}V{value}" for size in "135" for value in "135"],
    "9 size–momentum": [f"S{size}M{momentum}" for size in "135" for momentum in "135"],
}
WINDOWS = (60, 120)
STRATEGIES = ("MELO", "Plug-in", "Minimum variance", "1/N")


@dataclass(frozen=True)
class Performance:
    sharpe_ratio: float
    """Of monthly excess returns, annualised."""
    turnover: float
    """The mean over months of the summed absolute changes in target weights."""
    worst_leverage: float
    """The largest sum of absolute weights."""


@dataclass(frozen=True)
class Backtest:
    universe: str
    window: int
    long_only: bool
    months: int
    gravest: dict[str, float]
    """The share of months by the severity of their gravest warning."""
    no_plug_in: int
    performance: dict[str, Performance]


def excess_returns(universe: str) -> Floats:
    table = french.load()
    return np.asarray(table[UNIVERSES[universe]].sub(table["RF"], axis=0), dtype=float)


def backtest(universe: str, excess: Floats, window: int, long_only: bool) -> Backtest:
    bounds = Bounds(lower=0) if long_only else None
    equal = np.full(excess.shape[1], 1 / excess.shape[1])
    held, plug_in, gravest, no_plug_in = [], equal, [], 0
    for month in range(window, len(excess)):
        history = excess[month - window : month]
        result = estimate_portfolio(history, bounds=bounds, periods_per_year=MONTHS_PER_YEAR)
        raised = [warning.severity for warning in result.warnings]
        gravest.append(min(raised, key=SEVERITIES.index, default=None))
        best = _plug_in(result)
        no_plug_in += best is None
        plug_in = plug_in if best is None else best
        melo = np.array(list(result.weights.values()))
        held.append([melo, plug_in, _minimum_variance(history, bounds), equal])
    paths = np.moveaxis(np.array(held), 1, 0)
    return Backtest(
        universe,
        window,
        long_only,
        len(held),
        {severity: gravest.count(severity) / len(held) for severity in SEVERITIES},
        no_plug_in,
        {
            strategy: performance(weights, excess[window:])
            for strategy, weights in zip(STRATEGIES, paths, strict=True)
        },
    )


def performance(weights: Floats, excess: Floats) -> Performance:
    earned = (weights * excess).sum(axis=1)
    return Performance(
        float(earned.mean() / earned.std(ddof=1) * math.sqrt(MONTHS_PER_YEAR)),
        float(np.abs(np.diff(weights, axis=0)).sum(axis=1).mean()),
        float(np.abs(weights).sum(axis=1).max()),
    )


def _plug_in(result: PortfolioResult) -> Floats | None:
    weights = [entry.plug_in.estimate for entry in result.estimates if entry.plug_in]
    return np.array(weights) if weights else None


def _minimum_variance(history: Floats, bounds: Bounds | None) -> Floats:
    # With equal means, the highest Sharpe ratio is the lowest variance.
    equal_means = Moments(np.full(history.shape[1], 0.01), np.cov(history.T), len(history))
    weights = _plug_in(estimate_portfolio(equal_means, bounds=bounds))
    assert weights is not None
    return weights
