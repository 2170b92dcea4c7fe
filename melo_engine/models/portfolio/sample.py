"""The sample moments of excess returns, from a table or from the caller."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from melo_engine.arrays import (
    Floats,
    chosen,
    finite_array,
    require_distinct,
    require_rows,
    symmetric_matrix,
)
from melo_engine.errors import InputError, quote_all

FEWEST_PERIODS = 3


@dataclass(frozen=True)
class Moments:
    """Returns in summary, before the risk-free rate is taken off."""

    mean: ArrayLike
    covariance: ArrayLike
    """With divisor T − 1."""
    n_obs: int


@dataclass(frozen=True)
class Sample:
    assets: list[str]
    n_periods: int
    mean: Floats
    """Of excess returns."""
    scatter: Floats
    """S, the centred cross-product."""
    risk_free: float
    """The mean risk-free rate."""
    deviations: Floats | None
    """Excess returns minus their means, shape (T, L), where the rows are known."""
    returns: Floats | None
    """The rows as they were given."""

    @property
    def volatility(self) -> Floats:
        return np.asarray(np.sqrt(self.scatter.diagonal() / (self.n_periods - 1)))


def summarise(
    returns: ArrayLike | Moments, assets: Sequence[str] | None, risk_free: ArrayLike
) -> Sample:
    rate = finite_array(risk_free, "The risk-free rate")
    if isinstance(returns, Moments):
        sample = _from_moments(returns, assets, rate)
    else:
        sample = _from_rows(returns, assets, rate)
    _require_risk(sample.assets, sample.volatility, sample.mean)
    return sample


def _names(assets: Sequence[str] | None, count: int) -> list[str]:
    names = [f"asset_{index}" for index in range(count)] if assets is None else list(assets)
    if not count or len(names) != count:
        raise InputError(
            "invalid_request",
            f"There are {len(names)} asset names for {count} series; give one each, at least one.",
        )
    require_distinct(names, "List each asset once.")
    return names


def _from_rows(returns: ArrayLike, assets: Sequence[str] | None, rate: Floats) -> Sample:
    table = finite_array(returns, "The table of returns")
    if table.ndim != 2 or rate.shape not in ((), table.shape[:1]):
        raise InputError(
            "ragged_columns",
            "Returns need a row for each period and a column for each asset, and the risk-free "
            "rate is one number or one for each period.",
        )
    n_periods, count = table.shape
    names = _names(getattr(returns, "columns", None) if assets is None else assets, count)
    require_rows(n_periods, FEWEST_PERIODS)
    excess = table
    if rate.ndim:
        _require_risk(names, np.ptp(table, axis=0), table[0])
        excess = table - rate[:, None]
    mean = excess.sum(axis=0) / n_periods
    deviations = excess - mean
    risk_free = float(rate.mean() if rate.ndim else rate)
    if not rate.ndim:
        mean -= risk_free
    return Sample(names, n_periods, mean, deviations.T @ deviations, risk_free, deviations, table)


def _from_moments(moments: Moments, assets: Sequence[str] | None, rate: Floats) -> Sample:
    mean = finite_array(moments.mean, "The mean")
    if mean.ndim != 1 or rate.ndim:
        raise InputError("invalid_request", "Moments need a flat mean and one risk-free rate.")
    names = _names(assets, len(mean))
    require_rows(moments.n_obs, FEWEST_PERIODS)
    scatter = symmetric_matrix(moments.covariance, len(mean), "The covariance") * (
        moments.n_obs - 1
    )
    return Sample(names, moments.n_obs, mean - rate, scatter, float(rate), None, None)


def _require_risk(assets: Sequence[str], spread: Floats, level: Floats) -> None:
    # Cash that compounds at a fixed rate gives returns that differ by rounding, near 1e-16.
    riskless = spread <= 1e-13 * (1 + np.abs(level))
    if names := chosen(assets, riskless):
        raise InputError(
            "constant_column",
            f"The return of {quote_all(names)} has no variance. Cash is not a risky asset: leave "
            "it out, and give its rate as risk_free_per_period.",
        )
