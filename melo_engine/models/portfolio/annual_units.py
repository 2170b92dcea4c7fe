"""Annual figures that were given where the request takes figures per period."""

import math

import numpy as np

from melo_engine.common.errors import quote
from melo_engine.models.portfolio.moments.sample import SampleMoments
from melo_engine.results.warning_codes import ResultWarning, Severity

HIGHEST_ANNUAL_RATE = 0.25
WRONG_ANNUAL_RATE = 0.17
YEARS, HIGHEST_BILL_RATES = (1, 3, 5, 10), (0.155, 0.13, 0.115, 0.095)
"""Just above the most that US Treasury bills have averaged over so many years."""
ORDINARY_ANNUAL_RATE = 0.055
LOWEST_ANNUAL_RATE = 0.01
"""A rate per period that is this high, and beats every asset, is more likely a year's."""
BOND_VOLATILITY = 0.06
LOWEST_SUSPECT_SHARPE = 0.7
LOWEST_ANNUAL_MEAN, LOWEST_ANNUAL_VOLATILITY = 0.025, 0.1
"""Figures that are below both for every asset are hardly a year's."""
HIGHEST_CALMEST_VOLATILITY = 1.2
"""In a year. Even among cryptocurrencies, some asset is calmer."""


def annual_moment_warnings(sample: SampleMoments, periods_per_year: float) -> list[ResultWarning]:
    """Annualising twice multiplies the means by the periods in a year, and Sharpe ratios by its
    root. A boom does that to a few assets for a few years, but not to most for long."""
    mean = sample.mean + sample.risk_free
    if periods_per_year < 2 or (
        mean.max() < LOWEST_ANNUAL_MEAN and sample.volatility.max() < LOWEST_ANNUAL_VOLATILITY
    ):
        return []
    annual, volatility = mean * periods_per_year, sample.volatility * math.sqrt(periods_per_year)
    root_years = math.sqrt(sample.n_periods / periods_per_year)
    ceiling = 0.15 + 0.6 / root_years
    typical, sharpe = float(np.median(annual)), float(np.median(annual / volatility))
    is_grave = typical > 2 * ceiling
    # Among mostly calm assets the typical mean stays modest, but their Sharpe ratios do not.
    is_suspect = (
        (typical > ceiling and sharpe > LOWEST_SUSPECT_SHARPE)
        or (annual.max() > ceiling and sharpe > LOWEST_SUSPECT_SHARPE + 1.5 / root_years)
        or volatility.min() > HIGHEST_CALMEST_VOLATILITY
    )
    # Rows are seldom annual by mistake, so it takes more to suspect them.
    if not (is_grave or (is_suspect and sample.returns is None)):
        return []
    best = int(annual.argmax())
    subject = "moments" if sample.returns is None else "returns"
    text = (
        f"The {subject} look annual. With periods_per_year {periods_per_year:g} they give "
        f"{quote(sample.assets[best])} a return of {annual[best]:.0%} a year, with a volatility "
        f"of {volatility[best]:.0%}. Set periods_per_year to 1 for annual returns, or divide an "
        f"annual mean and covariance by {periods_per_year:g}."
    )
    return [ResultWarning("implausible_input", text, "critical" if is_grave else "caution")]


def rate_warnings(sample: SampleMoments, periods_per_year: float | None) -> list[ResultWarning]:
    rate = sample.risk_free
    if not rate or not (severity := _rate_severity(sample, periods_per_year)):
        return []
    annual = f" or {rate * periods_per_year:.1%} a year" if periods_per_year else ""
    text = (
        f"The risk-free rate, {rate:.4g} per period{annual}, is implausibly large beside these "
        "returns. Divide an annual rate by the periods in a year, a percentage by 100."
    )
    return [ResultWarning("implausible_input", text, severity)]


def _rate_severity(sample: SampleMoments, periods_per_year: float | None) -> Severity | None:
    rate, premium, volatility = sample.risk_free, sample.mean, sample.volatility
    if not periods_per_year:
        # A real rate is small beside risky assets' volatility, or else close to their mean.
        out_of_scale = np.minimum(abs(rate), np.abs(premium)) > 0.2 * volatility
        if 2 * np.count_nonzero(out_of_scale) > len(premium):
            return "critical"
        return "caution" if rate >= LOWEST_ANNUAL_RATE and premium.max() < 0 else None
    annual = rate * periods_per_year
    if abs(annual) > HIGHEST_ANNUAL_RATE:
        return "critical"
    if annual < ORDINARY_ANNUAL_RATE:
        # No central bank has gone far below zero.
        return "caution" if annual < -ORDINARY_ANNUAL_RATE else None
    # Where rates are truly high, the assets earn about as much.
    beats_most = bool(np.median(premium) < 0)
    if annual > WRONG_ANNUAL_RATE:
        return "critical" if beats_most else "caution"
    is_bond = volatility * math.sqrt(periods_per_year) < BOND_VOLATILITY
    falls_short = premium < -np.maximum(0.6 * rate, 4 * volatility / math.sqrt(sample.n_periods))
    highest = np.interp(sample.n_periods / periods_per_year, YEARS, HIGHEST_BILL_RATES)
    return "caution" if (is_bond & falls_short).any() or (annual > highest and beats_most) else None
