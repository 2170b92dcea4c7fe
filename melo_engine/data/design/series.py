"""A table's rows as one time series, or as one for each unit of a panel."""

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.calendar import iso_date
from melo_engine.data.design.periods import read_periods
from melo_engine.data.gaps import codes_with_gaps
from melo_engine.data.table import Table
from melo_engine.numerics.arrays import Floats, Integers, Mask
from melo_engine.results.warning_codes import ResultWarning

FEWEST_HOLES = 3
NOTABLE_HOLES = 0.07
"""Of the periods that have rows. Holidays come before about 4% of an exchange's days."""


class Series:
    """Without a time column, a unit's rows are consecutive periods."""

    def __init__(
        self, table: Table, time_column: str | None, panel_column: str | None = None
    ) -> None:
        self._table, self._time, self._panel = table, time_column, panel_column
        self.units: Floats | None = None
        """Codes, for a panel. NaN is a gap."""
        if panel_column is not None:
            self.units = codes_with_gaps(table.labels(panel_column))
        self.periods: Floats
        """Of the table's rows, from 0. NaN is a gap."""
        self._times: Floats | None = None
        if time_column is not None:
            is_panel = self.units is not None
            self.periods, self._times = read_periods(table, time_column, repeats=is_panel)
        else:
            self.periods = np.arange(float(table.n_rows))
        self.keys = self._keys(self.periods)
        """They rise by unit, then by period."""
        self._order = np.argsort(self.keys, kind="stable")
        self._ages = self._periods_since_start()
        if time_column is None:
            self.periods = self._ages
            self.keys = self._keys(self._ages)
        else:
            self._refuse_duplicates(time_column)

    def _keys(self, periods: Floats) -> Floats:
        if self.units is None:
            return periods
        keys = self.units * (np.fmax.reduce(periods, initial=0) + 1) + periods
        if (keys > 2**52).any():
            raise InputError(
                "invalid_request",
                f"`time_column` {quote(self._time)} spans too many periods for a panel. Number "
                "the periods in a column, and name that.",
            )
        return np.asarray(keys)

    def _periods_since_start(self) -> Floats:
        if self.units is None:
            return self.periods
        units, places = self.units[self._order], np.arange(len(self._order))
        starts = np.maximum.accumulate(np.where(np.diff(units, prepend=-1) != 0, places, 0))
        periods = places if self._time is None else self.periods[self._order]
        ages = np.empty(len(units))
        ages[self._order] = periods - periods[starts]
        return np.where(np.isnan(self.keys), np.nan, ages)

    def _refuse_duplicates(self, column: str) -> None:
        keys, table = self.keys[self._order], self._table
        if not (repeats := np.flatnonzero(keys[1:] == keys[:-1])).size:
            return
        first, second = self._order[repeats[0] : repeats[0] + 2].tolist()
        remedy = ". For a panel, name the column of its units in `panel_column`."
        if self._panel is not None:
            unit = quote(table.text(self._panel, first))
            remedy = f", both for {unit} in {quote(self._panel)}. A unit has one row a period."
        raise InputError(
            "duplicate_dates",
            f"`time_column` {quote(column)} has {quote(table.text(column, first))} in "
            f"{table.row_name(first)} and again in {table.row_name(second)}{remedy}",
        )

    def span(self, rows: Integers) -> list[str]:
        """The first and the last time of these rows; nothing without a time column."""
        if self._time is None or not len(rows):
            return []
        periods = self.periods[rows]
        ends = rows[[periods.argmin(), periods.argmax()]]
        table = self._table.with_rows(ends)
        return [iso_date(table.text(self._time, end), self._times, ends[end]) for end in (0, 1)]

    def lagged(self, values: Floats, lag: int) -> Floats:
        """NaN where the unit has no row for the earlier period."""
        rising = self.keys[self._order]
        places = np.searchsorted(rising, rising - lag)
        is_found = (rising[places] == rising - lag) & (self._ages[self._order] >= lag)
        found = np.empty(len(values))
        found[self._order] = np.where(is_found, values[self._order[places]], np.nan)
        return found

    def rows_after(self, lag: int) -> tuple[Integers, list[ResultWarning]]:
        """In order, the rows for which this lag doesn't start before their unit's data."""
        rows = self._order[~(self._ages[self._order] < lag)]
        if not (lost := len(self._order) - len(rows)):
            return rows, []
        if not rows.size:
            raise InputError(
                "too_few_rows", f"A lag of {lag} leaves none of the {lost} rows. Shorten it."
            )
        first = "The first row only supplies" if lost == 1 else f"The first {lost} rows only supply"
        if self._panel is not None:
            first = f"At the start of the units of {quote(self._panel)}, {lost} rows only supply"
        return rows, [ResultWarning("rows_dropped", f"{first} lags to later ones.", "info")]

    def hole_warnings(self) -> list[ResultWarning]:
        """For lags. Many holes suggest a way of writing times that was read as a plain count."""
        if self._time is None:
            return []
        periods, rows = np.unique(self.periods, return_index=True)
        is_hole: Mask = np.diff(periods) > 1
        if (count := np.count_nonzero(is_hole)) < max(FEWEST_HOLES, NOTABLE_HOLES * len(periods)):
            return []
        place = int(is_hole.argmax())
        ends = self._table.with_rows(rows[place : place + 2])
        before, after = (quote(ends.text(self._time, row)) for row in (0, 1))
        message = (
            f"`time_column` {quote(self._time)} skips periods in {count:,} places, first from "
            f"{before} to {after}, and a row after such a hole has no lag. If those periods "
            "follow each other, number the periods in a column, and name that."
        )
        return [ResultWarning("implausible_input", message, "caution")]
