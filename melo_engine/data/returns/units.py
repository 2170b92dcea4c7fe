"""From the numbers of a feed to prices or simple returns, with NaN for the codes of a gap."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.calendar import Calendar
from melo_engine.data.missing_codes import RETURN_CODES
from melo_engine.data.returns.feed import Feed, ReturnRoles
from melo_engine.data.table import Table
from melo_engine.numerics.arrays import Floats, Mask
from melo_engine.results.warning_codes import ResultWarning

HIGHEST_CODE = -0.999
CALMEST_YEAR, CALMEST_PERIOD = 0.006, 0.001
"""Volatilities: the first is a hundredth of a wild stock's."""


class Units:
    """Converts columns of one table, and keeps the warnings that it has cause for."""

    def __init__(self, roles: ReturnRoles) -> None:
        self._kind, self._missing = roles.data_kind, roles.missing
        self.warnings: list[ResultWarning] = []

    def convert(
        self,
        table: Table,
        columns: Sequence[str],
        values: Floats,
        asset_of_row: Callable[[int], str] | None = None,
    ) -> tuple[Floats, bool]:
        """`values` are the numbers of `columns`. Also tells whether the result has gaps."""
        given = values
        if self._kind == "percent_returns":
            # A cell such as 1.2% is a fraction already.
            values = values / [1 if table.has_percent_signs(name) else 100 for name in columns]
        lowest = values.min(initial=0)
        has_gaps = math.isnan(lowest)
        if (has_gaps or lowest < HIGHEST_CODE) and (coded := self._codes(given, values)).any():
            row, place = map(int, np.argwhere(coded)[0])
            self._report(
                f"{quote(asset_of_row(row) if asset_of_row else columns[place])} has "
                f"{given[row, place]:g} in {table.row_name(row)}, a code for a missing value",
                int(coded.sum()),
            )
            values, has_gaps = np.where(coded, np.nan, values), True
        return np.expm1(values) if self._kind == "log_returns" else values, has_gaps

    def column(self, table: Table, name: str) -> Floats:
        return self.convert(table, [name], table.numbers(name)[:, None])[0][:, 0]

    def _codes(self, given: Floats, values: Floats) -> Mask:
        """As they are written, or divided by 100 along with the returns."""
        found = np.zeros(given.shape, dtype=bool)
        for code in RETURN_CODES:
            found |= np.abs(given - code) < 1e-4
            if self._kind != "prices":
                found |= np.abs(values - code / 100) < 1e-6
        return found

    def _report(self, first: str, count: int) -> None:
        if self._missing == "error":
            raise InputError(
                "missing_values",
                f"{first} ({count:,} such in all). Leave the column out, or set missing 'drop' to "
                "use only the complete periods, or 'extend' if its history starts late.",
            )
        text = (
            f"{first}. Such codes ({count:,} in all) were read as gaps. List them in "
            "reading.missing_values to confirm that."
        )
        self.warnings.append(ResultWarning("implausible_input", text, "caution"))


def fraction_warnings(feed: Feed, periods_per_year: float | None) -> list[ResultWarning]:
    """For returns said to be in percent. A sheet shows 1.2% where it stores 0.012."""
    enough = np.count_nonzero(~np.isnan(feed.values), axis=0) > 2
    if not enough.any():
        return []
    if feed.times is not None and (calendar := Calendar.of(feed.times)):
        periods_per_year = calendar.periods_per_year
    floor = CALMEST_YEAR / math.sqrt(periods_per_year) if periods_per_year else CALMEST_PERIOD
    if np.nanstd(feed.values[:, enough], axis=0).max() >= floor:
        return []
    text = (
        "Read as percentages, the returns of every asset are implausibly small. If they are "
        "fractions, as a sheet's cells with a percent format are, set data_kind 'returns'."
    )
    return [ResultWarning("implausible_input", text)]
