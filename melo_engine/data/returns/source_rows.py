"""Where a feed's periods came from in the table, for the result's account of its rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from melo_engine.numerics.arrays import Integers
from melo_engine.results.used_sample import UsedSample


@dataclass(frozen=True, slots=True)
class SourceRows:
    n_rows: int
    """Of the whole table."""
    skipped: dict[str, int]
    """Rows that belong to no period, by cause."""
    date: Callable[[int], str] | None
    """A period's date, as text."""
    counts: Integers | None = None
    """The table's rows in each period; None for one each."""

    def merged(self, places: Integers, date: Callable[[int], str]) -> "SourceRows":
        """Each period has become part of the one at its place."""
        counts = np.bincount(places, self.counts).astype(np.intp)
        return SourceRows(self.n_rows, self.skipped, date, counts)

    def used(self, periods: Integers, is_reversed: bool) -> UsedSample:
        """All but `periods`, which rise, were dropped for their gaps."""
        n_used = len(periods) if self.counts is None else int(self.counts[periods].sum())
        dropped = self.skipped | {"gaps": self.n_rows - sum(self.skipped.values()) - n_used}
        if self.date is None or not len(periods):
            return UsedSample.of(self.n_rows, dropped)
        first, last = self.date(int(periods[0])), self.date(int(periods[-1]))
        return UsedSample.of(
            self.n_rows, dropped, *((last, first) if is_reversed else (first, last))
        )
