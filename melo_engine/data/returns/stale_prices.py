"""Stale prices, and cash that passes for a risky asset."""

import math
from collections.abc import Sequence

import numpy as np

from melo_engine.common.errors import quote
from melo_engine.data.calendar import MOST_LISTED, RowName, listed
from melo_engine.numerics.arrays import Floats, Mask
from melo_engine.numerics.runs import runs_of, window_is_true
from melo_engine.results.warning_codes import ResultWarning

STALE_PERIODS = 10
STALE_MONTHS = 6
GRAVE_SHARE = 0.1
FEWEST_UPDATES = 8
SMALL_TICK = 0.0011
"""A cent on a price of ten."""
HIGHEST_ZERO_SHARE = 0.6
FEWEST_CASH_PERIODS = 24
LARGEST_CASH_RETURN = 0.021
"""Two cents on a price of one."""


def cash_like(returns: Floats, lowest: Floats, highest: Floats) -> Mask:
    """The assets that only creep one way, or flicker by a tick about one price."""
    if len(returns) < FEWEST_CASH_PERIODS:
        return np.zeros(returns.shape[1], dtype=bool)
    largest = np.maximum(highest, -lowest)
    found: Mask = largest < LARGEST_CASH_RETURN
    if not np.count_nonzero(found):
        return found
    is_one_way = lowest * highest >= 0
    found &= is_one_way | (np.abs(lowest + highest) < 0.02 * largest)
    for asset in np.flatnonzero(found):
        sizes = np.abs(returns[:, asset])
        ticks = sizes[sizes > 0]
        found[asset] = len(ticks) > 1 and (
            is_one_way[asset]
            or np.ptp(np.nancumsum(np.log1p(returns[:, asset]))) < 2.5 * ticks.min()
        )
    return found


def is_rounding(returns: Floats) -> bool:
    """Whether cash varies by rounding, which the next period undoes, and not with a rate."""
    deviations = returns - returns.mean()
    return bool(deviations[1:] @ deviations[:-1] < 0.5 * (deviations @ deviations))


def shortest_run(periods_per_year: float | None) -> int:
    """Of equal returns, that chance does not explain."""
    return STALE_MONTHS if periods_per_year and periods_per_year < 20 else STALE_PERIODS


def stale_price_warnings(
    returns: Floats, assets: Sequence[str], row_name: RowName, periods_per_year: float | None
) -> list[ResultWarning]:
    shortest = shortest_run(periods_per_year)
    is_zero = returns == 0
    if np.count_nonzero(is_zero) < shortest:
        return []
    is_suspect = window_is_true(is_zero, shortest).any(axis=0)
    is_suspect |= is_zero.sum(axis=0) >= max(FEWEST_UPDATES, GRAVE_SHARE * len(returns))
    if not (columns := np.flatnonzero(is_suspect)).size:
        return []
    suspects = returns[:, columns]
    is_cash = cash_like(suspects, np.nanmin(suspects, axis=0), np.nanmax(suspects, axis=0))
    found = []
    for asset in columns[~is_cash].tolist():
        own = returns[:, asset]
        n_periods = np.count_nonzero(~np.isnan(own))
        if evidence := _long_runs(own, shortest, row_name) or _rare_updates(own, row_name):
            n_stale, words = evidence
            found.append((n_stale / n_periods, f"{quote(assets[asset])} {words}"))
    if not found:
        return []
    found.sort(reverse=True)
    shown = listed([words for _, words in found[:MOST_LISTED]], len(found))
    text = (
        f"A price stands still: {shown}. A price that is stale, or filled in while the asset was "
        "not traded, understates its risk or its correlations. Send null for those periods, use "
        "a frequency at which every price is fresh, or leave the asset out."
    )
    is_grave = found[0][0] >= GRAVE_SHARE
    return [ResultWarning("implausible_input", text, "critical" if is_grave else "caution")]


def _long_runs(returns: Floats, shortest: int, row_name: RowName) -> tuple[int, str] | None:
    """How many periods are stale, and the words for it."""
    starts, lengths = runs_of(returns == 0)
    moves = returns[np.abs(returns) > 0]
    if len(moves) >= FEWEST_UPDATES and np.abs(moves).min() < SMALL_TICK and _moves_by_ticks(moves):
        # Such a fund is often unchanged, so chance alone gives it long runs.
        share = (lengths.sum() - lengths.max() + 1) / (lengths.sum() - lengths.max() + len(moves))
        shortest = max(shortest, math.ceil(math.log(1e-3 / len(returns)) / math.log(share)))
    if lengths.max() < shortest:
        return None
    start, length = int(starts[lengths.argmax()]), int(lengths.max())
    return (
        int(lengths[lengths >= shortest].sum()),
        f"has {length:,} returns of zero in a row, from {row_name(start)} to "
        f"{row_name(start + length - 1)}",
    )


def _rare_updates(returns: Floats, row_name: RowName) -> tuple[int, str] | None:
    """A weekly price filled forward over days, or one that is seldom traded."""
    moves = np.flatnonzero(np.abs(returns) > 0)
    if len(moves) < FEWEST_UPDATES:
        return None
    spacing = np.diff(moves)
    starts, lengths = runs_of(spacing > 1)
    if lengths.size and (length := int(lengths.max())) >= FEWEST_UPDATES - 1:
        start = int(starts[lengths.argmax()])
        steps = spacing[start : start + length]
        usual = int(np.median(steps))
        # Holidays shorten a week, so a long rhythm need not be exact.
        is_regular = np.mean(steps == usual) >= 0.8 or (length >= 20 and usual > 2)
        updates = moves[start : start + length + 1]
        is_all = length == len(spacing)
        if is_regular and (is_all or length >= 12) and not _moves_by_ticks(returns[updates]):
            return (
                int(steps.sum()) - length,
                f"changes only once in about {usual} periods, from {row_name(int(updates[0]))} "
                f"to {row_name(int(updates[-1]))}",
            )
    n_zeros = int(np.count_nonzero(returns == 0))
    share = n_zeros / (n_zeros + len(moves))
    if share > HIGHEST_ZERO_SHARE and not _moves_by_ticks(returns[moves]):
        return n_zeros, f"has a return of zero in {share:.0%} of the periods"
    return None


def _moves_by_ticks(moves: Floats) -> bool:
    """A calm price that is rounded to the cent is often unchanged, yet fresh."""
    sizes = np.abs(moves)
    return bool(np.quantile(sizes, 0.4) < 1.3 * sizes.min())
