"""Signs that the numbers are not what the request says they are."""

import math
import re

import numpy as np

from melo_engine.arrays import Floats, chosen
from melo_engine.errors import InputError, quote, quote_all
from melo_engine.models.portfolio.posterior import Posterior
from melo_engine.models.portfolio.sample import Sample
from melo_engine.results import ResultWarning

HIGHEST_VOLATILITY = 0.5
HIGHEST_ANNUAL_VOLATILITY = 3.0
HIGHEST_MEAN = 0.5
HIGHEST_ANNUAL_RATE = 0.25
HIGHEST_SHARPE = 8.0
"""Per period. Even a bill fund stays under it."""
ZERO_RUN = 10
NEAR_DUPLICATE = 1e-5
RISK_FREE_NAME = re.compile(r"r_?f|risk[ _-]?free.*", re.IGNORECASE)


def returns_from_prices(prices: Floats, assets: list[str]) -> tuple[Floats, list[ResultWarning]]:
    """Simple returns of prices in time order, shape (T + 1, L). A gap spoils both its returns."""
    if (prices <= 0).any():
        row, column = np.argwhere(prices <= 0)[0]
        raise InputError(
            "implausible_input",
            f"Asset {quote(assets[column])} has the price {prices[row, column]:g}, but prices are "
            "positive. If these are returns, set data_kind 'returns'; mark a gap with null.",
        )
    returns = prices[1:] / prices[:-1] - 1
    complete = ~np.isnan(returns).any(axis=1)
    if np.count_nonzero(complete) < 20:
        return returns, []
    # A price wanders far beyond one period's change; a series of returns doesn't.
    levels, changes = np.log(prices[1:][complete]), np.log1p(returns[complete])
    if np.mean(levels.var(axis=0) < 0.7 * changes.var(axis=0)) <= 0.5:
        return returns, []
    text = (
        "The prices jump about a fixed level, as gross returns or shuffled rows would. "
        "Check data_kind and date_column."
    )
    return returns, [ResultWarning("implausible_input", text)]


def implausible(posterior: Posterior, periods_per_year: float | None) -> list[ResultWarning]:
    sample = posterior.sample
    volatility, mean = sample.volatility, sample.mean + sample.risk_free
    ceiling = HIGHEST_VOLATILITY
    if periods_per_year:
        ceiling = HIGHEST_ANNUAL_VOLATILITY / math.sqrt(periods_per_year)
    too_high = mean > (max(HIGHEST_MEAN, ceiling / 3))
    too_wide = volatility > ceiling
    if sample.returns is not None and sample.returns.min() < -1:
        too_wide |= sample.returns.min(axis=0) < -1
    own_share = posterior.upper.diagonal() ** 2 / posterior.scatter.diagonal()
    checks = [
        (
            too_high,
            "The mean return of {} is implausibly high. These look like prices, gross returns or "
            "percentages: send fractions (0.01 is 1%), or set data_kind 'prices'.",
        ),
        (
            too_wide & ~too_high,
            "The returns of {} are implausibly large. Send fractions (0.01 is 1%), not "
            "percentages or prices, and replace codes for missing values with null.",
        ),
        (
            ~too_high & (mean > HIGHEST_SHARPE * volatility),
            "The return of {} hardly varies, so it will dominate the portfolio. If it is cash, "
            "leave it out and give its rate as risk_free_per_period.",
        ),
        (
            own_share < NEAR_DUPLICATE,
            "The return of {} is almost a fixed mix of the other assets', so the weights may "
            "trade on rounding error. Remove it.",
        ),
    ]
    found = [
        text.format(quote_all(names))
        for flags, text in checks
        if (names := chosen(sample.assets, flags))
    ]
    if padded := _padded(sample):
        found.append(
            f"The returns of {quote_all(padded)} begin or end with a run of zeros, as if filled in "
            "while unlisted, which understates their risk. Send null for those periods."
        )
    if rates := [name for name in sample.assets if RISK_FREE_NAME.fullmatch(str(name))]:
        found.append(
            f"{quote_all(rates)} is treated as a risky asset. If it is the risk-free rate, "
            "name it in risk_free_per_period."
        )
    if sample.risk_free and _rate_is_implausible(
        sample.risk_free, mean, volatility, periods_per_year
    ):
        found.append(
            f"The risk-free rate, {sample.risk_free:.4g} per period, is implausibly large beside "
            "these returns. Divide an annual rate by the periods in a year, a percentage by 100."
        )
    return [ResultWarning("implausible_input", text) for text in found]


def _padded(sample: Sample) -> list[str]:
    rows = sample.returns
    if rows is None or np.count_nonzero(rows[0] * rows[-1]) == len(sample.assets):
        return []
    first, last = (np.count_nonzero(run, axis=0) for run in (rows[:ZERO_RUN], rows[-ZERO_RUN:]))
    return chosen(sample.assets, first * last == 0)


def _rate_is_implausible(
    rate: float, mean: Floats, volatility: Floats, periods_per_year: float | None
) -> bool:
    if periods_per_year:
        return abs(rate) * periods_per_year > HIGHEST_ANNUAL_RATE
    # A real rate is small beside risky assets' volatility, or else close to their mean.
    out_of_scale = np.minimum(abs(rate), np.abs(rate - mean)) > 0.2 * volatility
    return bool(2 * np.count_nonzero(out_of_scale) > len(mean))
