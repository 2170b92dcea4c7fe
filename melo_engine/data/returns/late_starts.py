"""Histories that start at different dates and end together."""

import math
from collections.abc import Sequence

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.data.calendar import RowName
from melo_engine.data.returns.jumps import Jump, find_jumps
from melo_engine.numerics.arrays import Floats, Integers, chosen

MOST_WORK = 500**4 * 2
"""Starting dates times the cube of the assets, since each date takes a regression."""
MARKET_ASSETS = 20
"""So many older assets stand for the market, which may excuse a younger one's move."""


def first_rows(values: Floats) -> Integers:
    """Where each column has its first number; the number of rows if it has none."""
    is_filled = ~np.isnan(values)
    return np.where(is_filled.any(axis=0), is_filled.argmax(axis=0), len(values))


def require_late_starts(values: Floats, assets: Sequence[str], row_name: RowName) -> None:
    """Refuses every gap but those before an asset's first number."""
    if not len(values):
        return
    starts = first_rows(values)
    if empty := chosen(assets, starts == len(values)):
        raise InputError("missing_values", f"{quote_all(empty)} has no values. Leave it out.")
    holes = np.isnan(values) & (np.arange(len(values))[:, None] > starts)
    if holes.any():
        asset = int(holes.any(axis=0).argmax())
        row = int(holes[:, asset].argmax())
        raise InputError(
            "missing_values",
            f"{quote(assets[asset])} has a gap at {row_name(row)}, and missing 'extend' allows "
            "only late starts. Complete the data, leave the asset out, or set missing 'drop' to "
            "use only complete periods.",
        )
    n_starts, most = len(np.unique(starts)), max(1, MOST_WORK // len(assets) ** 3)
    if n_starts > most:
        raise InputError(
            "invalid_request",
            f"The histories start at {n_starts:,} different dates; with {len(assets):,} assets, "
            f"missing 'extend' allows {most:,}. Cut them to fewer starting dates.",
        )


def jumps_since_starts(returns: Floats, periods_per_year: float | None) -> list[Jump]:
    """`find_jumps` over each asset's own history."""
    if not (len(returns) and any(map(math.isnan, returns[0].tolist()))):
        return find_jumps(returns, periods_per_year)
    starts = first_rows(returns)
    jumps = []
    for start in np.unique(starts).tolist():
        own = np.flatnonzero(starts == start)
        columns = np.concatenate([own, np.flatnonzero(starts < start)[:MARKET_ASSETS]])
        jumps += [
            jump._replace(row=jump.row + start, asset=int(own[jump.asset]))
            for jump in find_jumps(returns[start:, columns], periods_per_year)
            if jump.asset < len(own)
        ]
    return sorted(jumps, key=lambda jump: not jump.is_clear)
