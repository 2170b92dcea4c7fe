"""Volatility, value at risk, expected shortfall and drawdown, for many portfolios at once."""

import math
from dataclasses import astuple, dataclass
from statistics import NormalDist
from typing import Annotated

import numpy as np

from melo_engine.common.fields import Range
from melo_engine.data.returns.late_starts import first_rows
from melo_engine.models.portfolio.risk.result import RiskFigures, TargetRisk
from melo_engine.models.portfolio.target.fit import TargetFit
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.work import CALL, CELL, MULTIPLICATION

CELLS_AT_ONCE = 100_000
"""Of portfolios times periods, which then stay in the cache."""


@dataclass(frozen=True)
class Risk:
    """Asks for the risk of the weights and of each account."""

    level: Annotated[float, Range(ge=0.5, lt=1)] = 0.95
    """The level of the value at risk and of the expected shortfall."""


def risk_figures(fit: TargetFit, weights: Floats, level: float) -> list[RiskFigures]:
    """`weights` has a row for each portfolio, over the investable assets. The rest is cash."""
    moments = fit.posterior.sample
    deviations = np.sqrt(np.maximum(np.vecdot(weights @ moments.covariance, weights), 0))
    volatilities = (deviations * math.sqrt(fit.specification.periods_per_year or 1)).tolist()
    if moments.returns is None:
        means, quantile = weights @ moments.mean + moments.risk_free, NormalDist().inv_cdf(level)
        multiples = [quantile, NormalDist().pdf(quantile) / (1 - level)]
        at_risk, shortfalls = np.maximum(np.outer(multiples, deviations) - means, 0).tolist()
        return [
            RiskFigures(*figures, None, None)
            for figures in zip(volatilities, at_risk, shortfalls, strict=True)
        ]
    excess, rates = fit.excess_returns()
    starts = ((weights != 0) * first_rows(excess.T)).max(axis=1)
    excess, losses = np.nan_to_num(excess), np.empty((3, len(weights)))
    at_once = max(CELLS_AT_ONCE // len(rates), 1)
    for start in np.unique(starts).tolist():
        members = np.flatnonzero(starts == start)
        for first in range(0, len(members), at_once):
            some = members[first : first + at_once]
            losses[:, some] = _losses(weights[some] @ excess[:, start:] + rates[start:], level)
    counts = (len(rates) - starts).tolist()
    return list(map(RiskFigures, volatilities, *np.maximum(losses, 0).tolist(), counts))


def target_risk(fit: TargetFit, weights: Floats, level: float) -> TargetRisk:
    parts = weights * (fit.posterior.sample.covariance @ weights)
    shares = parts / parts.sum() + 0.0 if parts.sum() > 0 else np.zeros(len(parts))
    volatility, at_risk, shortfall, drawdown, n_periods = astuple(
        risk_figures(fit, weights[None], level)[0]
    )
    contributions = fit.universe.by_asset(shares)
    return TargetRisk(volatility, at_risk, shortfall, drawdown, n_periods, level, contributions)


def risk_work(n_portfolios: int, n_periods: int, n_assets: int) -> float:
    each = n_periods * (1.5 * CELL + n_assets * MULTIPLICATION) + 5 * n_assets * CELL
    return 6 * CALL + n_periods * n_assets * CELL + n_portfolios * each


def _losses(returns: Floats, level: float) -> Floats:
    """The value at risk, the expected shortfall and the drawdown of each row of returns."""
    # Logs neither overflow nor come back from a ruin.
    wealth = np.log(np.maximum(1 + returns, np.finfo(float).tiny)).cumsum(axis=1)
    falls = wealth - np.maximum(np.maximum.accumulate(wealth, axis=1), 0)
    place = round((returns.shape[1] - 1) * (1 - level), 9)
    below = math.floor(place)
    ordered = np.partition(returns, below + 1, axis=1)
    tail, after = ordered[:, : below + 1], ordered[:, below + 1]
    edge = tail.max(axis=1)
    quantile = edge + (place - below) * (after - edge)
    return -np.array([quantile, tail.mean(axis=1), np.expm1(falls.min(axis=1))])
