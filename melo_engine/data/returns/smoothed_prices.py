"""Prices that were interpolated between the dates on which they are known."""

from collections.abc import Sequence

import numpy as np

from melo_engine.common.errors import quote
from melo_engine.data.calendar import MOST_LISTED, RowName, listed
from melo_engine.data.returns.stale_prices import GRAVE_SHARE, cash_like, shortest_run
from melo_engine.numerics.arrays import Floats, Mask, row_squares
from melo_engine.numerics.runs import may_have_run, runs_of, window_is_true
from melo_engine.results.warning_codes import ResultWarning

FEWEST_PERIODS = 20
REPEAT_TOLERANCE = 0.06
"""Of an asset's volatility. About 3% of independent returns are so near the one before."""
HIGHEST_REPEAT_SHARE = 0.3
HIGHEST_AUTOCORRELATION = 0.65
"""Interpolating weekly prices to days gives 0.8; real high-yield bonds reach about 0.5."""
ACCRUAL_RATE, HIGHEST_ACCRUAL_RATE = 0.05, 0.16
"""A year's absolute returns. Cash is smooth by nature, and earns the higher one only by rising."""


def smoothing_warnings(
    returns: Floats, assets: Sequence[str], row_name: RowName, periods_per_year: float | None
) -> list[ResultWarning]:
    """`returns` may have NaN before an asset's first."""
    shortest = shortest_run(periods_per_year)
    found = []
    for asset in _suspects(returns, shortest):
        first = int(np.isnan(returns[:, asset]).argmin())
        own = returns[first:, asset]
        if len(own) < FEWEST_PERIODS or _are_levels(own) or _accrues(own, periods_per_year):
            continue
        if evidence := _evidence(own, first, shortest, row_name):
            found.append((evidence[0], f"{quote(assets[asset])} {evidence[1]}"))
    if not found:
        return []
    found.sort(key=lambda entry: not entry[0])
    shown = listed([words for _, words in found[:MOST_LISTED]], len(found))
    text = (
        f"A price looks interpolated: {shown}. "
        "That understates its risk and its correlations, so it gets too much weight. Send all the "
        "assets at the frequency at which this price is really known, or leave it out."
    )
    return [ResultWarning("implausible_input", text, "critical" if found[0][0] else "caution")]


def _suspects(returns: Floats, shortest: int) -> list[int]:
    """A quick pass over all the assets."""
    n_periods = len(returns)
    if n_periods < FEWEST_PERIODS:
        return []
    changes = returns[1:] - returns[:-1]
    changes *= changes
    squares = row_squares(returns.T)
    repeats = changes < squares * (REPEAT_TOLERANCE**2 / n_periods)
    # A late start makes the squares NaN, and the asset a suspect.
    is_clean = changes.sum(axis=0) > 2.4 * (1 - HIGHEST_AUTOCORRELATION) * squares
    some = repeats[:: 1 + n_periods // 2000]
    is_clean &= np.add.reduce(some, dtype=np.int16) < HIGHEST_REPEAT_SHARE * len(some)
    if may_have_run(repeats, shortest - 1):
        is_clean &= ~window_is_true(repeats, shortest - 1).any(axis=0)
    return [asset for asset, clean in enumerate(is_clean.tolist()) if not clean]


def _are_levels(returns: Floats) -> bool:
    """Prices or gross returns that were sent as returns, which the checks on units report."""
    return bool(returns.min() > 0 and returns.mean() > 0.25)


def _accrues(returns: Floats, periods_per_year: float | None) -> bool:
    """Whether the asset is cash or nearly so, which has its own checks."""
    column = returns[:, None]
    if cash_like(column, column.min(axis=0), column.max(axis=0))[0]:
        return True
    size = np.abs(returns).mean()
    is_one_way = abs(returns.mean()) > 0.95 * size
    highest = HIGHEST_ACCRUAL_RATE if is_one_way else ACCRUAL_RATE
    return bool(size * (periods_per_year or (12 if is_one_way else 252)) < highest)


def _evidence(
    returns: Floats, first: int, shortest: int, row_name: RowName
) -> tuple[bool, str] | None:
    """Whether it is grave, and the words for it. The returns start in row `first`."""
    repeats = _repeats(returns)
    share = float(repeats.mean())
    # Interpolation repeats a return at once. Ticks and calm spells repeat it at any distance.
    by_chance = float(_repeats(returns, len(returns) // 3).mean())
    if share - by_chance > HIGHEST_REPEAT_SHARE + 1 / np.sqrt(len(returns)) / 2:
        return True, f"repeats its previous return in {share:.0%} of the periods"
    # Winsorised, so that a crash counts for little.
    deviations = np.clip(returns, *np.quantile(returns, [0.02, 0.98]))
    deviations -= deviations.mean()
    autocorrelation = float(deviations[1:] @ deviations[:-1] / (deviations @ deviations))
    is_significant = autocorrelation * np.sqrt(len(returns)) > 4.5
    if autocorrelation > HIGHEST_AUTOCORRELATION and is_significant:
        return True, f"has returns with an autocorrelation of {autocorrelation:.2f}"
    starts, lengths = runs_of(repeats)
    is_long = lengths >= shortest - 1
    if not is_long.any():
        return None
    start, length = first + int(starts[lengths.argmax()]), int(lengths.max())
    return (
        bool((lengths[is_long] + 1).sum() >= GRAVE_SHARE * len(returns)),
        f"has nearly the same return {length + 1:,} times in a row, from {row_name(start)} to "
        f"{row_name(start + length)}",
    )


def _repeats(returns: Floats, lag: int = 1) -> Mask:
    """Returns of zero are left to the check on stale prices."""
    sizes = np.abs(returns)
    tolerance = REPEAT_TOLERANCE * np.minimum(1.25 * sizes.mean(), 4 * sizes[lag:])
    return np.asarray(np.abs(returns[lag:] - returns[:-lag]) < tolerance)
