"""Histories that end before the others, as that of a delisted asset does."""

from dataclasses import dataclass

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.data.calendar import DAY, MOST_LISTED, dated, listed
from melo_engine.data.returns.feed import Feed
from melo_engine.numerics.arrays import Mask
from melo_engine.numerics.runs import runs_of
from melo_engine.results.warning_codes import ResultWarning

LONGEST_DELAY = 4 * DAY
"""A price that is a row late, over a long weekend, may yet come."""


@dataclass(frozen=True)
class EarlyEnds:
    """Dropping incomplete rows would discard the newest ones, for every asset."""

    cause: str
    n_rows: int
    is_grave: bool
    """If not, a holiday or a late feed explains it."""

    @classmethod
    def of(cls, feed: Feed) -> "EarlyEnds | None":
        if not feed.has_gaps or not len(feed.values):
            return None
        rows = np.arange(len(feed.values))
        if feed.is_reversed:
            rows = rows[::-1]
        ended = np.flatnonzero(np.isnan(feed.values[rows[-1]]))
        gaps = np.isnan(feed.values[:, ended])[rows]
        ended, gaps = ended[~gaps.all(axis=0)], gaps[:, ~gaps.all(axis=0)]
        if not ended.size:
            return None
        lacking = gaps[::-1].argmin(axis=0)
        name, order = dated(feed.row_name, feed.times), np.argsort(-lacking, kind="stable")
        shown = [
            f"{quote(feed.assets[ended[place]])} ends at {name(int(rows[-1 - lacking[place]]))}"
            for place in order[:MOST_LISTED]
        ]
        n_rows = int(lacking[order[0]])
        starts, lengths = runs_of(gaps[:, order[0]])
        earlier = lengths[:-1][starts[:-1] > 0]
        is_usual = np.count_nonzero(earlier >= n_rows) >= 2
        if feed.times is not None:
            delay = feed.times[rows[-1]] - feed.times[rows[-1 - n_rows]]
            is_usual |= n_rows == 1 and delay <= LONGEST_DELAY
        cause = f"{listed(shown, len(ended))}, but the data go on to {name(int(rows[-1]))}."
        if feed.source.date is None:
            cause += " The rows are taken to run from oldest to newest; if not, set `date_column`."
        return cls(cause, n_rows, not is_usual)

    def refusal(self) -> InputError:
        holiday = "" if self.is_grave else " If it is only a holiday, set missing 'drop'."
        return InputError(
            "missing_values",
            f"{self.cause} If it is no longer traded, leave the asset out, or set both its bounds "
            f"to 0 to have it sold. Otherwise complete the data, or cut the table there.{holiday}",
        )

    def warning(self) -> ResultWarning:
        rows = "row was" if self.n_rows == 1 else f"{self.n_rows:,} rows were"
        text = (
            f"{self.cause} The newest {rows} dropped for every asset, so the weights, the trades "
            "and any backtest ignore what happened since, and may buy an asset that is no longer "
            "traded. Leave the asset out, or set both its bounds to 0 to have it sold."
        )
        return ResultWarning("rows_dropped", text, "critical" if self.is_grave else "caution")


def newest_rows_warnings(feed: Feed, kept: Mask) -> list[ResultWarning]:
    """For a risk-free rate or a cluster that ends before the assets do."""
    order = np.arange(len(kept))[:: -1 if feed.is_reversed else 1]
    if kept[order[-1]]:
        return []
    name, last = dated(feed.row_name, feed.times), int(order[kept[order]][-1])
    beside = filter(None, (feed.rates, *feed.clusters))
    ended = [column.name for column in beside if np.isnan(column.values[order[-1]])]
    text = (
        f"The result ends at {name(last)}, though the assets go on to {name(int(order[-1]))}, "
        f"because the newest rows have a gap in {quote_all(ended)}. Complete that column."
    )
    return [ResultWarning("rows_dropped", text, "caution")]
