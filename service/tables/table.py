"""Named columns, each converted only when it is asked for."""

import contextlib
import struct
from collections.abc import Callable, Sequence

import numpy as np

from melo_engine.arrays import Floats
from melo_engine.errors import quote, quote_all
from service.limits import Limits
from service.problems import Problem
from service.schemas.reading import DecimalMark, ReadOptions
from service.tables.cells import Cells, Column
from service.tables.dates import Timeline, looks_like_dates, to_timeline
from service.tables.labels import Labels, to_labels
from service.tables.number_text import marks_shown
from service.tables.numbers import to_numbers
from service.tables.spelling import plain_text

_ROWS_SAMPLED_FOR_MARKS = 200
_ROW_OPTIONS = ("header_row", "first_row", "last_row", "totals_row")


def enforce_size(limits: Limits, n_rows: int, n_columns: int) -> None:
    limits.enforce("max_rows", n_rows, "rows")
    limits.enforce("max_columns", n_columns, "columns")
    limits.enforce("max_cells", n_rows * n_columns, "cells")


def refuse_row_options(reading: ReadOptions) -> None:
    """For a source without lines, where the rows that the caller means to skip would be used."""
    for option in _ROW_OPTIONS:
        if getattr(reading, option) not in (None, "keep"):
            raise Problem(
                "invalid_request",
                f"reading.{option} applies to text files and workbooks only. Leave it out, and "
                "remove the unwanted rows from the data.",
            )


def _numbered_row(index: int) -> str:
    return f"row {index + 1}"


class Table:
    """A fault or an ambiguity in a column that is never asked for does not matter.

    `cells` gives the column at a position, and `index` the row labels, if there are any.
    `index_names` are columns that label the rows: they are used only where a request names them.
    `is_localised` says that numbers in text may follow any country's custom, as in a sheet or
    a file with semicolons; elsewhere a point is taken for the decimal mark.
    """

    def __init__(
        self,
        names: list[str],
        n_rows: int,
        cells: Callable[[int], Cells],
        reading: ReadOptions,
        *,
        index: Callable[[], Cells] | None = None,
        index_names: Sequence[str] = (),
        row_name: Callable[[int], str] = _numbered_row,
        is_localised: bool = False,
    ) -> None:
        self.names = names
        self.index_names = index_names
        self.n_rows = n_rows
        self.row_name = row_name
        """The row at an index, as the user would look for it: "row 7", "line 9"."""
        self._cells = cells
        self._reading = reading
        self._index = index
        self._is_localised = is_localised
        self._positions = {name: position for position, name in enumerate(names)}
        self._alike: dict[str, list[str]] | None = None
        self._marks: set[DecimalMark] | None = None

    def find(self, name: str) -> str | None:
        """The column of that name; failing that, the one that differs in spaces or case only."""
        if name in self._positions:
            if len(self._positions) == len(self.names) or self.names.count(name) == 1:
                return name
            raise Problem(
                "ambiguous_column",
                f"The data has {self.names.count(name)} columns named {quote(name)}. "
                "Rename or remove all but one.",
            )
        if self._alike is None:
            self._alike = {}
            for own in self.names:
                self._alike.setdefault(_folded(own), []).append(own)
        matches = self._alike.get(_folded(name), [])
        if len(set(matches)) > 1:
            raise Problem(
                "ambiguous_column",
                f"{quote(name)} could be any of the columns {quote_all(matches)}. "
                "Spell it exactly as the one you mean.",
            )
        return self.find(matches[0]) if matches else None

    def numbers(self, column: str) -> Floats:
        """NaN is a gap; true and false are 1 and 0."""
        return to_numbers(self._column(column), self._decimal_mark)

    def matrix(self, columns: Sequence[str]) -> Floats:
        """The `numbers` of each column, in shape (n_rows, len(columns))."""
        transposed = np.empty((len(columns), self.n_rows))
        pack_into, buffer = struct.Struct(f"{self.n_rows}d").pack_into, transposed.data
        for place, column in enumerate(columns):
            cells = self._cells(self._position(column))
            if isinstance(cells, list) and not self._reading.missing_values:
                try:
                    pack_into(buffer, 8 * self.n_rows * place, *cells)
                    continue
                except (struct.error, OverflowError):
                    pass
            transposed[place] = to_numbers(self._column(column, cells), self._decimal_mark)
        if np.isinf(transposed).any():
            for column in columns:
                self.numbers(column)
        return transposed.T

    def labels(self, column: str) -> Labels:
        return to_labels(self._column(column))

    def timeline(self, column: str) -> Timeline:
        return to_timeline(self._column(column))

    def looks_like_dates(self, column: str) -> bool:
        cells = self._cells(self._position(column))
        # Most columns that are asked about hold returns, and the first cell settles it.
        if len(cells) and isinstance(cells[0], float) and float(cells[0]) % 1 > 0:
            return False
        return looks_like_dates(self._column(column, cells), is_index=column in self.index_names)

    def index_timeline(self) -> Timeline | None:
        """The row labels as dates, or None if there are none or they are not dates.

        Row numbers are not dates: pandas keeps the old ones when a frame is sorted.
        """
        if self._index is None:
            return None
        index = Column("The index", self._index(), self._reading, self.row_name)
        return to_timeline(index) if looks_like_dates(index, is_index=True) else None

    def _position(self, column: str) -> int:
        name = self.find(column)
        if name is None:
            raise Problem(
                "unknown_column",
                f"The data has no column {quote(column)}. It has {quote_all(self.names, 20)}.",
            )
        return self._positions[name]

    def _column(self, name: str, cells: Cells | None = None) -> Column:
        if cells is None:
            cells = self._cells(self._position(name))
        return Column(f"Column {quote(name)}", cells, self._reading, self.row_name)

    def _decimal_mark(self, sign: str) -> DecimalMark | None:
        """The mark for a column whose numbers all read like 1,234 or 1.234; None if in doubt."""
        if self._marks is None:
            self._marks = set()
            for position in range(len(self.names)):
                with contextlib.suppress(Problem):
                    self._marks |= marks_shown(self._cells(position)[:_ROWS_SAMPLED_FOR_MARKS])
        if len(self._marks) == 1:
            (mark,) = self._marks
            if mark == "." or self._is_localised or sign == ",":
                return mark
        elif sign == "." and not self._is_localised:
            return "."
        return None


def _folded(name: str) -> str:
    return plain_text(name).casefold()
