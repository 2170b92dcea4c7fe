"""A table's rows as one time series."""

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.design.periods import read_periods
from melo_engine.data.table import Table
from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.results.warning_codes import ResultWarning


class Series:
    """Without a time column, the rows are consecutive periods."""

    def __init__(self, table: Table, time_column: str | None) -> None:
        self.periods: Floats = (
            np.arange(float(table.n_rows))
            if time_column is None
            else read_periods(table, time_column)
        )
        """Of the table's rows, from 0. NaN is a gap."""
        self._order = np.argsort(self.periods, kind="stable")

    def lagged(self, values: Floats, lag: int) -> Floats:
        """NaN where no row has the earlier period."""
        rising = self.periods[self._order]
        places = np.searchsorted(rising, rising - lag)
        found = np.empty(len(values))
        found[self._order] = np.where(
            rising[places] == rising - lag, values[self._order[places]], np.nan
        )
        return found

    def rows_after(self, lag: int) -> tuple[Integers, list[ResultWarning]]:
        """In time order, the rows for which this lag doesn't start before the data."""
        rows = self._order[~(self.periods[self._order] < lag)]
        if not (lost := len(self._order) - len(rows)):
            return rows, []
        if not rows.size:
            raise InputError(
                "too_few_rows", f"A lag of {lag} leaves none of the {lost} rows. Shorten it."
            )
        first = "The first row only supplies" if lost == 1 else f"The first {lost} rows only supply"
        return rows, [ResultWarning("rows_dropped", f"{first} lags to later ones.", "info")]


def panel_warning(groups: str) -> ResultWarning:
    """For lags of grouped rows, which no time column shows to be one series."""
    message = (
        f"Lags are taken down the rows, across the groups of {quote(groups)}. That is wrong for a "
        "panel, whose lags must be sent as columns. For one time series, name its `time_column`."
    )
    return ResultWarning("implausible_input", message, "caution")
