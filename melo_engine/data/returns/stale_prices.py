"""Prices that stand still, and cash that passes for a risky asset."""

from collections.abc import Sequence

import numpy as np

from melo_engine.common.errors import quote
from melo_engine.data.calendar import MOST_LISTED, RowName, listed
from melo_engine.numerics.arrays import Floats, Mask
from melo_engine.results.warning_codes import ResultWarning

STILL_PERIODS = 10
STILL_MONTHS = 6
GRAVE_SHARE = 0.1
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


def still_warnings(
    returns: Floats, assets: Sequence[str], row_name: RowName, periods_per_year: float | None
) -> list[ResultWarning]:
    shortest = STILL_MONTHS if periods_per_year and periods_per_year < 20 else STILL_PERIODS
    still = returns == 0
    if np.count_nonzero(still) < shortest:
        return []
    still = still[1:] & still[:-1]
    columns = np.flatnonzero((still[4:] & still[2:-2] & still[:-4]).any(axis=0))
    if not columns.size:
        return []
    suspects = returns[:, columns]
    runs, is_grave = [], False
    for asset in columns[
        ~cash_like(suspects, np.nanmin(suspects, axis=0), np.nanmax(suspects, axis=0))
    ]:
        edges = np.diff(returns[:, asset] == 0, prepend=False, append=False)
        starts, ends = np.flatnonzero(edges).reshape(-1, 2).T
        lengths = ends - starts
        if lengths[longest := lengths.argmax()] >= shortest:
            runs.append((int(lengths[longest]), int(starts[longest]), int(asset)))
            n_periods = np.count_nonzero(~np.isnan(returns[:, asset]))
            is_grave |= lengths[lengths >= shortest].sum() >= GRAVE_SHARE * n_periods
    if not runs:
        return []
    shown = [
        f"{quote(assets[asset])} has {length:,} returns of zero in a row, from {row_name(start)} "
        f"to {row_name(start + length - 1)}"
        for length, start, asset in sorted(runs, reverse=True)[:MOST_LISTED]
    ]
    text = (
        f"A price stands still: {listed(shown, len(runs))}. A price that is stale, or filled in "
        "while the asset was not traded, understates its risk. Send null for those periods, or "
        "leave the asset out."
    )
    return [ResultWarning("implausible_input", text, "critical" if is_grave else "caution")]
