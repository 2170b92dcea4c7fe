"""The sample moments of excess returns, from a table or from the caller."""

from collections.abc import Sequence
from dataclasses import MISSING, dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from melo_engine.common.errors import InputError, did_you_mean, quote_all
from melo_engine.common.fields import (
    LARGEST_VALUE,
    AlsoInPython,
    AsJson,
    Matrix,
    Names,
    Numbers,
    Range,
    SomeNames,
)
from melo_engine.data.returns.late_starts import first_rows
from melo_engine.data.sample import Quotas, Sample
from melo_engine.models.portfolio.moments.unequal_histories import (
    PERIODS_PER_FACTOR,
    extended_moments,
    factor_extended_moments,
    with_scatter,
)
from melo_engine.numerics.arrays import (
    Floats,
    chosen,
    finite_array,
    require_distinct,
    require_rows,
    symmetric_matrix,
)
from melo_engine.numerics.factor import first_dependency, triangulate

FEWEST_PERIODS = 3


def _is_effective_size(value: object) -> bool:
    """Weighted moments are worth a number of periods that need not be whole."""
    return isinstance(value, int | float) and FEWEST_PERIODS <= value < LARGEST_VALUE


@dataclass(frozen=True)
class Moments:
    """Returns in summary, before the risk-free rate is taken off."""

    mean: Numbers
    """Mean returns per period, not annualised, with the risk-free rate in them."""
    covariance: Matrix
    """Their covariance per period, with divisor T − 1."""
    n_obs: Annotated[int, Range(ge=1, le=10**12), AlsoInPython(_is_effective_size)]
    """T, the number of periods behind them."""
    assets: Annotated[Names | None, AsJson(SomeNames, default=MISSING)] = None
    """The assets, in the order of `mean` and `covariance`."""


@dataclass(frozen=True)
class SampleMoments:
    assets: list[str]
    n_periods: int
    mean: Floats
    """Of excess returns."""
    scatter: Floats
    """S, the centred cross-product."""
    risk_free: float
    """The mean risk-free rate."""
    deviations: Floats | None
    """Excess returns minus their means, shape (T, L), where the rows are known. Their
    cross-product is S; where histories start at different dates, they are mixed to make it so,
    or with no more periods than assets scaled to have its diagonal."""
    returns: Floats | None
    """The complete rows as they were given."""
    history: Floats | None = None
    """Where histories start at different dates: all the rows, with NaN before each start."""

    @cached_property
    def volatility(self) -> Floats:
        return np.asarray(np.sqrt(self.scatter.diagonal() / (self.n_periods - 1)))

    @cached_property
    def covariance(self) -> Floats:
        return self.scatter / (self.n_periods - 1)


def read_moments(moments: Moments, assets: Sequence[str] | None, quotas: Quotas) -> Sample:
    """For each asset its mean, then its covariances."""
    mean = finite_array(moments.mean, "moments.mean")
    size = mean.size if moments.assets is None else len(moments.assets)
    quotas.enforce("max_columns", size, "assets")
    if mean.shape != (size,):
        raise InputError("invalid_request", f"`moments.mean` needs {size} numbers, one an asset.")
    index = {asset: place for place, asset in enumerate(asset_names(moments.assets, size))}
    covariance = symmetric_matrix(moments.covariance, size, "moments.covariance")
    names = list(assets or index)
    if unknown := [asset for asset in names if asset not in index]:
        hint = did_you_mean(unknown[0], index)
        raise InputError("unknown_column", f"`moments.assets` lacks {quote_all(unknown)}.{hint}")
    require_distinct(names, "List each asset once.")
    places = [index[asset] for asset in names]
    return Sample(names, np.column_stack([mean[places], covariance[np.ix_(places, places)]]))


def summarise(sample: Sample, risk_free: float | str, n_obs: int | None) -> SampleMoments:
    """With `n_obs`, the sample is from `read_moments`. A named rate is its last column.

    Histories with leading NaN are extended, and count as many periods as the shortest has.
    """
    assets, values = sample.names, np.asarray(sample.values)
    if isinstance(risk_free, str):
        assets, values, rate = assets[:-1], values[:-1], values[-1]
    else:
        rate = np.asarray(risk_free, dtype=float)
    if rate.ndim or risk_free:
        finite_array(rate, "The risk-free rate")
    require_rows(sample.n_rows if n_obs is None else n_obs, FEWEST_PERIODS)
    if n_obs is not None:
        mean, scatter = values[:, 0] - rate, values[:, 1:] * (n_obs - 1)
        found = SampleMoments(assets, n_obs, mean, scatter, float(rate), None, None)
    elif np.count_nonzero(np.isnan(values[:, 0])):
        found = _of_unequal_histories(values.T, assets, rate)
    else:
        found = of_returns(finite_array(values.T, "The table of returns"), assets, rate)
    _require_risk(assets, found.volatility, found.mean)
    return found


def asset_names(assets: Sequence[str] | None, count: int) -> list[str]:
    names = [f"asset_{index}" for index in range(count)] if assets is None else list(assets)
    if not count or len(names) != count:
        raise InputError(
            "invalid_request",
            f"There are {len(names)} asset names for {count} series; give one each, at least one.",
        )
    require_distinct(names, "List each asset once.")
    return names


def of_returns(table: Floats, names: list[str], rate: Floats) -> SampleMoments:
    n_periods = len(table)
    excess = table
    if rate.ndim:
        _require_risk(names, np.ptp(table, axis=0), table[0])
        excess = table - rate[:, None]
    mean = excess.sum(axis=0) / n_periods
    deviations = excess - mean
    risk_free = float(rate.mean() if rate.ndim else rate)
    if risk_free and not rate.ndim:
        mean -= risk_free
    return SampleMoments(
        names, n_periods, mean, deviations.T @ deviations, risk_free, deviations, table
    )


def _of_unequal_histories(table: Floats, names: list[str], rate: Floats) -> SampleMoments:
    starts = first_rows(table)
    finite_array(table[np.arange(len(table))[:, None] >= starts], "The table of returns")
    shared = table[starts.max() :]
    n_periods = len(shared)
    if n_periods < (needed := max(min(len(names) + 1, PERIODS_PER_FACTOR), FEWEST_PERIODS)):
        raise InputError(
            "too_few_rows",
            f"{quote_all(chosen(names, starts == starts.max()))} has only {n_periods} returns. "
            f"To be extended it is regressed on the older assets, which takes at least {needed}. "
            "Leave it out, or set missing 'drop'.",
        )
    _require_risk(names, np.ptp(shared, axis=0), shared[0])
    excess = table - (rate[:, None] if rate.ndim else rate)
    deviations = excess[-n_periods:] - excess[-n_periods:].mean(axis=0)
    if n_periods <= len(names):
        mean, covariance = factor_extended_moments(excess, starts)
        scatter = n_periods * covariance
        rows = deviations * np.sqrt(scatter.diagonal()) / np.linalg.norm(deviations, axis=0)
    else:
        _require_independent(deviations, names)
        mean, covariance = extended_moments(excess, starts)
        scatter = n_periods * covariance
        rows = with_scatter(deviations, scatter)
    return SampleMoments(names, n_periods, mean, scatter, float(rate.mean()), rows, shared, table)


def _require_independent(deviations: Floats, names: list[str]) -> None:
    if dependent := first_dependency(triangulate(deviations.copy()), intercept=False):
        raise InputError(
            "collinear_columns",
            f"Assets {quote_all(names[place] for place in dependent)} are collinear over the "
            "periods that all share: one is a duplicate or a fixed mix of the others. Remove it.",
        )


def _require_risk(assets: Sequence[str], spread: Floats, level: Floats) -> None:
    # Cash that compounds at a fixed rate gives returns that differ by rounding, near 1e-16.
    riskless = spread <= 1e-13 * (1 + np.abs(level))
    if names := chosen(assets, riskless):
        raise InputError(
            "constant_column",
            f"The return of {quote_all(names)} has no variance. Cash is not a risky asset: leave "
            "it out, and give its rate as risk_free_per_period.",
        )
