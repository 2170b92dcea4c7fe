"""Single moves that are a split or a change of units sooner than a return."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from melo_engine.common.errors import quote
from melo_engine.data.calendar import MOST_LISTED, RowName, listed
from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.results.warning_codes import ResultWarning

# Moves are logarithms of price ratios, so that a split and its reverse are alike.
SMALLEST_MOVE = math.log(1.2)
HUGE_MOVE = math.log(2.7)
"""No market moves so far in a period, so the other assets cannot excuse it."""
LARGEST_MARKET_MOVE = 0.6
"""Beyond it, the other assets have faults of their own."""
SPLITS = np.log([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10])
FEWEST_PERIODS = 8
WILDEST_USUAL_MOVE = 0.2
"""A series that usually moves more holds no returns, which the checks on units report."""
NEIGHBOURS = 20
AFTERMATH = 6
MONTHLY_SCORE, DAILY_SCORE = 5.5, 13.0
"""Volatilities that real moves the size of a split rarely reach. Days have the fatter tails."""
MONTH_AND_DAY = np.log([12, 252])
MOST_EXAMINED = 2000
"""The largest suspects; it bounds the work on hopeless data."""


class Jump(NamedTuple):
    row: int
    asset: int
    move: float
    is_clear: bool
    """If not, it may well be real."""


def find_jumps(returns: Floats, periods_per_year: float | None) -> list[Jump]:
    """The clear ones come first, then the largest."""
    if len(returns) < FEWEST_PERIODS:
        return []
    if (suspects := _suspects(returns, periods_per_year)) is None:
        return []
    rows, assets, needed = suspects
    columns, places = np.unique(assets, return_inverse=True)
    moves = _moves(returns[:, columns])
    move = moves[rows, places]
    size, is_huge = np.abs(move), np.abs(move) > HUGE_MOVE
    typical = np.partition(np.abs(moves), len(moves) // 2, axis=0)[len(moves) // 2][places]
    usual, volatility, echo = _surroundings(moves, rows, places)

    market = np.where(is_huge, 0, _others(returns, rows, assets))
    own = np.abs(move - market)
    score = np.minimum(size, own) / np.hypot(volatility, market / 4)
    distance = np.abs(np.stack([size, own])[..., None] - SPLITS).min(axis=(0, 2))
    is_split = (distance < 2.5 * usual) | (size > SPLITS[-1])
    is_split &= size > 0.75 * SPLITS[0]
    is_undone = echo < np.minimum(4 * usual, size / 4)

    score /= np.where(is_huge, MONTHLY_SCORE, needed)
    fits = is_split | is_undone
    found = (score > np.where(fits | is_huge, 1, 2)) & (typical < WILDEST_USUAL_MOVE)
    is_clear = fits & (score > 1.5)
    jumps = [
        Jump(int(rows[index]), int(assets[index]), float(move[index]), bool(is_clear[index]))
        for index in np.flatnonzero(found)
    ]
    return sorted(jumps, key=lambda jump: (not jump.is_clear, -round(abs(jump.move)), jump.row))


def jump_warnings(
    jumps: Sequence[Jump], assets: Sequence[str], row_name: RowName
) -> list[ResultWarning]:
    if not jumps:
        return []
    shown = [
        f"{quote(assets[jump.asset])} is {'multiplied' if jump.move > 0 else 'divided'} by "
        f"{math.exp(abs(jump.move)):.3g} at {row_name(jump.row)}"
        for jump in jumps[:MOST_LISTED]
    ]
    text = f"A price jumps far beyond its usual moves: {listed(shown, len(jumps))}. "
    if jumps[0].is_clear:
        text += (
            "This looks like an unadjusted split, or a price in other units. Use prices that are "
            "adjusted for splits, in one unit throughout."
        )
        return [ResultWarning("implausible_input", text)]
    text += "This may be real. If it is a split or a price in other units, adjust the prices."
    return [ResultWarning("implausible_input", text, "caution")]


def _moves(returns: Floats) -> Floats:
    return np.log1p(np.clip(returns, 1e-12 - 1, 1e12))


def _suspects(
    returns: Floats, periods_per_year: float | None
) -> tuple[Integers, Integers, Floats] | None:
    """The rows and assets of the moves that are large for their asset, and the scores to beat."""
    sizes = np.abs(returns)
    largest = sizes.max(axis=0)
    if (worst := max(largest.tolist())) < -math.expm1(-SMALLEST_MOVE):
        return None
    ordinary = (sizes.sum(axis=0) - largest) / len(returns)
    # Even as losses, most large moves fall short of the lowest bar that is set below.
    if worst < -math.expm1(-HUGE_MOVE) and not np.count_nonzero(
        np.log1p(-largest) < -1.1 * MONTHLY_SCORE * ordinary
    ):
        return None
    lowest, highest, ordinary = returns.min(axis=0), returns.max(axis=0), np.maximum(ordinary, 1e-4)
    # Without a calendar, take an asset's mean move to be 25% in a year.
    frequency = periods_per_year or (0.25 / ordinary) ** 2
    needed = np.interp(np.log(frequency), MONTH_AND_DAY, (MONTHLY_SCORE, DAILY_SCORE))
    # A lone asset has no others to show that the market moved too.
    needed = needed * np.full(len(ordinary), 1.5 if len(ordinary) == 1 else 1)
    # A volatility is 1.25 mean moves, which leaves room for a second fault among them.
    bar = np.minimum(np.maximum(1.1 * needed * ordinary, SMALLEST_MOVE), HUGE_MOVE)
    floor, ceiling = np.expm1(-bar), np.expm1(bar)
    # A loss of more than everything comes from no price.
    columns = np.flatnonzero(((lowest < floor) | (highest > ceiling)) & (lowest >= -1))
    if not columns.size:
        return None
    sizes = np.abs(_moves(returns[:, columns]))
    rows, places = np.nonzero(sizes > bar[columns])
    if len(rows) > MOST_EXAMINED:
        kept = np.argpartition(-sizes[rows, places], MOST_EXAMINED)[:MOST_EXAMINED]
        rows, places = rows[kept], places[kept]
    return (rows, columns[places], needed[columns[places]]) if rows.size else None


def _surroundings(moves: Floats, rows: Integers, places: Integers) -> tuple[Floats, Floats, Floats]:
    """For each move: its asset's usual volatility, the greatest of that and the volatilities
    around and after the move, and what is left of it after the neighbour that best undoes it."""
    offsets = np.r_[-NEIGHBOURS:0, 1 : NEIGHBOURS + 1]
    around = rows[:, None] + offsets
    is_neighbour = (around >= 0) & (around < len(moves))
    nearby = np.where(is_neighbour, moves[around % len(moves), places[:, None]], 0)
    move = moves[rows, places]
    echo = np.abs(nearby[:, NEIGHBOURS - 1 : NEIGHBOURS + 1] + move[:, None]).min(axis=1)

    # A second fault must not pass for turbulence.
    sizes = np.abs(nearby)
    rival = np.maximum(sizes.max(axis=1), 0.7 * np.abs(move))
    is_neighbour &= sizes < np.minimum(rival, HUGE_MOVE)[:, None]
    squares = nearby**2 * is_neighbour
    local = squares.sum(axis=1) / np.maximum(is_neighbour.sum(axis=1), 1)
    # Real news leaves the following periods turbulent; a split leaves them as they were.
    after = squares[:, NEIGHBOURS : NEIGHBOURS + AFTERMATH].sum(axis=1) / AFTERMATH

    every = np.abs(moves)
    is_ordinary = every < np.minimum(every.max(axis=0), HUGE_MOVE)
    mean_size = (every * is_ordinary).sum(axis=0) / np.maximum(is_ordinary.sum(axis=0), 1)
    usual = np.maximum(math.sqrt(math.pi / 2) * mean_size[places], 1e-3)
    return usual, np.maximum(usual, np.sqrt(np.maximum(local, after))), echo


def _others(returns: Floats, rows: Integers, assets: Integers) -> Floats:
    """The median move of the other assets in each row."""
    count = returns.shape[1] - 1
    if not count:
        return np.zeros(len(rows))
    others = returns[rows]
    others[np.arange(len(rows)), assets] = np.inf
    others.sort(axis=1)
    median = _moves(others[:, [(count - 1) // 2, count // 2]]).sum(axis=1) / 2
    return np.where(np.abs(median) < LARGEST_MARKET_MOVE, median, 0)
