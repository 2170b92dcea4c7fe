"""Daily or slower bars that each exchange stamps at its own time of day."""

from dataclasses import replace

import numpy as np

from melo_engine.data.calendar import DAY, timestamp
from melo_engine.data.returns.feed import Beside, Feed
from melo_engine.numerics.arrays import Floats, Integers, Mask
from melo_engine.results.warning_codes import ResultWarning

LOCAL_MIDNIGHT, MARKET_CLOSE = 13.5 * 3600, 0.0
"""What to add to a stamp in UTC to reach its own date. Midnight in Auckland is 13 hours early and
in Honolulu 10 hours late, whereas every market closes within its date in UTC."""


def aligned_by_date(feed: Feed) -> tuple[Feed, list[ResultWarning]]:
    """One row for each date, if the assets' stamps differ and none has two on a date."""
    times = feed.times
    if not feed.has_gaps or times is None or len(times) < 2 or np.abs(np.diff(times)).min() >= DAY:
        return feed, []
    is_filled = ~np.isnan(feed.values)
    choices = [np.floor((times + shift) / DAY) for shift in (LOCAL_MIDNIGHT, MARKET_CLOSE)]
    choices = [days for days in choices if _is_daily(days, is_filled)]
    if not choices:
        return feed, []
    days, firsts, places = np.unique(
        min(choices, key=_misfit), return_index=True, return_inverse=True
    )
    beside = list(filter(None, (feed.rates, *feed.clusters)))
    if len(days) == len(times) or not all(_agrees(column.values, places) for column in beside):
        return feed, []

    def merged(column: Beside) -> Beside:
        return Beside(column.name, _merged(column.values, places))

    values = _merged(feed.values, places)
    aligned = replace(
        feed,
        values=values,
        has_gaps=bool(np.isnan(values).any()),
        times=days * DAY,
        row_name=lambda row: feed.row_name(int(firsts[row])),
        rates=feed.rates and merged(feed.rates),
        clusters=list(map(merged, feed.clusters)),
        excluded={name: _merged(column, places) for name, column in feed.excluded.items()},
        source=feed.source.merged(places, lambda row: timestamp(days[row] * DAY)),
    )
    row = int((places[1:] == places[:-1]).argmax())
    text = (
        "The assets are stamped at different times of day, as in different time zones, so they "
        f"were matched by date: {timestamp(times[row])} and {timestamp(times[row + 1])} UTC both "
        f"count as {timestamp(days[places[row]] * DAY)}. Send plain dates to match them otherwise."
    )
    return aligned, [ResultWarning("dates_aligned", text)]


def _is_daily(days: Floats, is_filled: Mask) -> bool:
    """Whether no asset has two values on a date. The days are in order."""
    starts = np.flatnonzero(np.diff(days, prepend=np.nan))
    return bool(np.add.reduceat(is_filled, starts, dtype=np.int32).max() <= 1)


def _misfit(days: Floats) -> tuple[int, int]:
    """The right dates are shared by the most assets, and are seldom on a weekend."""
    distinct = np.unique(days)
    # 1970 began on a Thursday.
    return len(distinct), int(np.count_nonzero((distinct + 3) % 7 >= 5))


def _merged(values: Floats, places: Integers) -> Floats:
    merged = np.fmax.reduceat(values, np.flatnonzero(np.diff(places, prepend=-1)))
    return merged if places[0] == 0 else merged[::-1]


def _agrees(values: Floats, places: Integers) -> bool:
    return np.array_equal(_merged(values, places), -_merged(-values, places), equal_nan=True)
