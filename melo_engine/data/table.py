"""Named columns, each converted only when it is asked for."""

import contextlib
import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from melo_engine.common.errors import InputError, did_you_mean, quote, quote_all
from melo_engine.data.cells.column import Cells, Column, DecimalMark, Reading
from melo_engine.data.cells.dates import Timeline, looks_like_dates, to_timeline
from melo_engine.data.cells.labels import Labels, cell_text, to_labels, to_tickers
from melo_engine.data.cells.number_text import marks_shown
from melo_engine.data.cells.numbers import to_numbers
from melo_engine.data.cells.spelling import plain_text
from melo_engine.data.sample import NO_QUOTAS, Quotas
from melo_engine.numerics.arrays import Floats, Integers, is_moderate

_ROWS_SAMPLED_FOR_MARKS = 200
_MOST_CELLS_KEPT = 50_000
"""A table up to this size keeps each column that it has fetched."""

Pair = tuple[str, str]
"""A column's names in the upper and the lower level of a header."""


def _numbered_row(index: int) -> str:
    return f"row {index + 1}"


class Table:
    """A fault or an ambiguity in a column that is never asked for does not matter.

    `cells` gives the column at a position, and `index` the row labels, if there are any.
    `block` gives several columns at once as floats, where that is quick; else None.
    Without `n_rows`, the first column that is asked for sets it.
    `index_names` are columns that label the rows: they are used only where a request names them.
    `is_localised` says that numbers in text may follow any country's custom, as in a sheet or
    a file with semicolons; elsewhere a point is taken for the decimal mark.
    `pairs` are the names under a header of two rows, and `aliases` other names of columns.
    `head` gives the table of the first so many rows, where that is quicker than whole columns.
    `value_labels` are the labels that a file gives to the numbers of its columns.
    """

    def __init__(
        self,
        names: list[str],
        n_rows: int | None,
        cells: Callable[[int], Cells],
        reading: Reading,
        *,
        block: Callable[[Sequence[int]], Floats | None] | None = None,
        index: Callable[[], Cells] | None = None,
        index_names: Sequence[str] = (),
        row_name: Callable[[int], str] = _numbered_row,
        is_localised: bool = False,
        pairs: list[Pair] | None = None,
        aliases: Mapping[str, str] | None = None,
        head: "Callable[[int], Table] | None" = None,
        value_labels: Mapping[str, Mapping[float, str]] | None = None,
    ) -> None:
        self._head, self.value_labels = head, value_labels or {}
        self.quotas: Quotas = NO_QUOTAS
        """Those under which it was read, which hold for another layout of it too."""
        self.pairs = pairs
        self._aliases = aliases or {}
        self.names = names
        self.index_names = index_names
        self._n_rows = n_rows
        self.row_name = row_name
        """The row at an index, as the user would look for it: "row 7", "line 9"."""
        self._source = cells
        self._block = block
        self._added: dict[int, Cells] = {}
        self._kept: dict[int, Cells] = {}
        self.reading = reading
        self._index = index
        self._is_localised = is_localised
        self._positions = {name: position for position, name in enumerate(names)}
        self._alike: dict[str, list[str]] | None = None
        self._marks: set[DecimalMark] | None = None

    @property
    def n_rows(self) -> int:
        return len(self._cells(0)) if self._n_rows is None else self._n_rows

    @property
    def has_index(self) -> bool:
        """Whether it has row labels that are not among its columns."""
        return self._index is not None

    def add_column(self, name: str, cells: Cells) -> str:
        """For what a caller gives apart from the table. Returns the name that it gets."""
        while name in self._positions:
            name += "_"
        self._positions[name], self._added[len(self.names)] = len(self.names), cells
        self.names, self._alike = [*self.names, name], None
        return name

    def add_index(self, name: str, cells: Cells) -> None:
        """For row labels that are stored apart from the columns. A column of that name wins."""
        if name not in self._positions:
            self.index_names = [*self.index_names, self.add_column(name, cells)]

    def with_columns(self, names: Mapping[int, str], index_names: Sequence[str]) -> "Table":
        """The columns at these positions, under these names."""
        positions = list(names)

        def block(places: Sequence[int]) -> Floats | None:
            wanted = [positions[place] for place in places]
            return (
                self._block(wanted)
                if self._block and self._added.keys().isdisjoint(wanted)
                else None
            )

        return Table(
            list(names.values()),
            self.n_rows,
            lambda place: self._cells(positions[place]),
            self.reading,
            block=block,
            index=self._index,
            index_names=index_names,
            row_name=self.row_name,
            is_localised=self._is_localised,
        )

    def with_rows(self, rows: Integers) -> "Table":
        """These rows, which keep their names."""
        table = Table(
            self.names,
            len(rows),
            lambda position: _taken(self._cells(position), rows),
            self.reading,
            row_name=lambda row: self.row_name(int(rows[row])),
            is_localised=self._is_localised,
        )
        table.quotas = self.quotas
        return table

    def head(self, n_rows: int) -> "Table":
        """The first rows, with their index. Each of its columns is read once."""
        if self._head is not None and self.n_rows > n_rows:
            return self._head(n_rows).head(n_rows)
        index = self._index
        return Table(
            self.names,
            min(self.n_rows, n_rows),
            cache(lambda position: self._cells(position)[:n_rows]),
            self.reading,
            index=None if index is None else lambda: index()[:n_rows],
            index_names=self.index_names,
            row_name=self.row_name,
            is_localised=self._is_localised,
            aliases=self._aliases,
        )

    def cells(self, column: str) -> Cells:
        return self._cells(self._position(column))

    def find(self, name: str) -> str | None:
        """The column of that name; failing that, the one that differs in spaces or case only."""
        if name in self._positions:
            if len(self._positions) == len(self.names) or self.names.count(name) == 1:
                return name
            raise InputError(
                "ambiguous_column",
                f"The data has {self.names.count(name)} columns named {quote(name)}. "
                "Rename or remove all but one.",
            )
        if self._alike is None:
            self._alike = {}
            for own in self.names:
                self._alike.setdefault(folded(own), []).append(own)
        matches = self._alike.get(folded(name), [])
        if len(set(matches)) > 1:
            raise InputError(
                "ambiguous_column",
                f"{quote(name)} could be any of the columns {quote_all(matches)}. "
                "Spell it exactly as the one you mean.",
            )
        return self.find(matches[0]) if matches else self._aliases.get(name)

    def numbers(self, column: str) -> Floats:
        """NaN is a gap; true and false are 1 and 0."""
        position = self._position(column)
        if self._block and (block := self._quickly([position])) is not None:
            return block[:, 0]
        cells = self._cells(position)
        is_plain = not (isinstance(cells, list) or self.reading.missing_values)
        if is_plain and is_moderate(numbers := np.asarray(cells, np.float64)):
            return numbers
        return to_numbers(self._column(column, cells), self._decimal_mark)

    def matrix(self, columns: Sequence[str]) -> Floats:
        """The `numbers` of each column, in shape (n_rows, len(columns))."""
        positions = list(map(self._position, columns))
        if (block := self._quickly(positions)) is not None:
            return block
        if self._n_rows is None:
            self._cells(positions[0])
        transposed = np.empty((len(columns), self.n_rows))
        pack_into, buffer = struct.Struct(f"{self.n_rows}d").pack_into, transposed.data
        for place, column in enumerate(columns):
            cells = self._cells(positions[place])
            if not self.reading.missing_values:
                if not isinstance(cells, list):
                    transposed[place] = cells
                    continue
                try:
                    pack_into(buffer, 8 * self.n_rows * place, *cells)
                    continue
                except (struct.error, OverflowError):
                    pass
            transposed[place] = to_numbers(self._column(column, cells), self._decimal_mark)
        if not is_moderate(transposed) and np.isinf(transposed).any():
            for column in columns:
                self.numbers(column)
        return transposed.T

    def _quickly(self, positions: Sequence[int]) -> Floats | None:
        if not self._block or self.reading.missing_values or self._added.keys() & positions:
            return None
        block = self._block(positions)
        return (
            None if block is None or (not is_moderate(block) and np.isinf(block).any()) else block
        )

    def labels(self, column: str, *, ignore_case: bool = False) -> Labels:
        cells = self._column(column)
        if ignore_case:
            cells = replace(cells, reading=replace(cells.reading, label_case="ignore"))
        return to_labels(cells)

    def tickers(self, column: str, value_column: str) -> Labels:
        """The labels of a long table's assets, among which NA, NAN and TRUE are real tickers."""

        def has_values(rows: Integers) -> bool:
            return not np.isnan(self.with_rows(rows).numbers(value_column)).all()

        return to_tickers(self._column(column), has_values)

    def timeline(self, column: str) -> Timeline:
        return to_timeline(self._column(column))

    def repeating_timeline(self, column: str) -> Timeline:
        """The `timeline` of a column that repeats its dates, each of which is read once."""
        cells = self._column(column).cells
        if not isinstance(cells, list):
            _, rows, places = np.unique(cells, return_index=True, return_inverse=True)
            return self._timeline_at(column, rows, places)
        firsts: dict[object, int] = {}
        try:
            first_rows = [firsts.setdefault(cell, row) for row, cell in enumerate(cells)]
        except TypeError:
            return self.timeline(column)
        rows, places = np.unique(np.array(first_rows, dtype=np.intp), return_inverse=True)
        return self._timeline_at(column, rows, places)

    def _timeline_at(self, column: str, rows: Integers, places: Integers) -> Timeline:
        keys, times = self.with_rows(rows).timeline(column)
        return Timeline(keys[places], None if times is None else times[places])

    def text(self, column: str, row: int) -> str:
        cells = self._column(column).cells
        return cell_text(cells[row] if isinstance(cells, list) else cells[[row]].tolist()[0])

    def has_percent_signs(self, column: str) -> bool:
        """`numbers` refuses a column in which only some have one."""
        cells = self._column(column)
        if not isinstance(cells.cells, list):
            return False
        gaps = cells.gap_texts()
        return any(
            isinstance(cell, str) and "%" in cell and cell.strip() not in gaps
            for cell in cells.cells
        )

    def starts_with_fractions(self, column: str) -> bool:
        """Whether its first rows show it to hold amounts, not labels."""
        try:
            numbers = self.with_rows(np.arange(min(self.n_rows, 20))).numbers(column)
        except InputError:
            return False
        return bool((numbers % 1 > 0).any())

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
        return _as_dates(self._index_column(self._index()))

    def dated_index(self) -> str | None:
        """The name of a column that holds the index, if that is dates."""
        name = next(filter(self.looks_like_dates, self.index_names), None)
        if name is None and self._index:
            index = self._index_column(self._index())
            if _as_dates(index):
                return self.add_column("index", index.cells)
        return name

    def _index_column(self, cells: Cells) -> Column:
        return Column("The index", cells, self.reading, self.row_name)

    def _cells(self, position: int) -> Cells:
        if position in self._kept:
            return self._kept[position]
        cells = self._added[position] if position in self._added else self._source(position)
        if self._n_rows is None:
            self._n_rows = len(cells)
        if len(cells) != self._n_rows:
            raise InputError(
                "ragged_columns",
                f"Column {quote(self.names[position])} has {len(cells):,} values, and the others "
                f"{self._n_rows:,}. Give it one for each row.",
            )
        if self._n_rows * len(self.names) <= _MOST_CELLS_KEPT:
            self._kept[position] = cells
        return cells

    def _position(self, column: str) -> int:
        name = self.find(column)
        if name is None:
            raise InputError(
                "unknown_column",
                f"The data has no column {quote(column)}.{did_you_mean(column, self.names)} "
                f"It has {quote_all(self.names, 20)}.",
            )
        return self._positions[name]

    def _column(self, name: str, cells: Cells | None = None) -> Column:
        if cells is None:
            cells = self._cells(self._position(name))
        return Column(f"Column {quote(name)}", cells, self.reading, self.row_name)

    def _decimal_mark(self, sign: str) -> DecimalMark | None:
        """The mark for a column whose numbers all read like 1,234 or 1.234; None if in doubt."""
        if self._marks is None:
            self._marks = set()
            for position in range(len(self.names)):
                with contextlib.suppress(InputError):
                    self._marks |= marks_shown(self._cells(position)[:_ROWS_SAMPLED_FOR_MARKS])
        if len(self._marks) == 1:
            (mark,) = self._marks
            if mark == "." or self._is_localised or sign == ",":
                return mark
        elif sign == "." and not self._is_localised:
            return "."
        return None


def required(table: Table | None) -> Table:
    if table is None:
        raise InputError("invalid_request", "`data`: this field is required, or else a file.")
    return table


def _as_dates(index: Column) -> Timeline | None:
    return to_timeline(index) if looks_like_dates(index, is_index=True) else None


def _taken(cells: Cells, rows: Integers) -> Cells:
    return [cells[row] for row in rows.tolist()] if isinstance(cells, list) else cells[rows]


def folded(name: str) -> str:
    return plain_text(name).casefold()
