"""The rows of a text file or a sheet to named columns."""

from array import array
from collections.abc import Iterator, Sequence
from itertools import chain, compress, islice
from statistics import mode
from typing import TYPE_CHECKING, Any

import numpy as np

from melo_engine import Reading
from melo_engine.common import quote, quote_all
from melo_engine.data import Table, cell_text, gap_texts
from melo_engine.numerics import Floats
from melo_service.limits import Limits
from melo_service.problems import Problem
from melo_service.readers.files.header_levels import Header, with_levels
from melo_service.readers.files.layout import Row, find_header, is_filled, is_note, without_units
from melo_service.readers.files.second_table import one_table
from melo_service.readers.files.totals import find_totals
from melo_service.readers.refusals import enforce_size
from melo_service.schemas.reading import ReadOptions

if TYPE_CHECKING:
    from melo_service.readers.files.splice import Cut, Middle

_HEAD_ROWS = 120
_FOOT_ROWS = 30
# Few enough to be freed before the garbage collector would look at them.
_CHUNK_ROWS = 200
# A spreadsheet may export every empty row and column of its sheet.
_SHEET_ROWS, _SHEET_COLUMNS = 2**20, 2**14


def table_from_rows(
    rows: Iterator[Row], limits: Limits, reading: ReadOptions, *, delimiter: str | None = None
) -> Table:
    """`delimiter` is None for a sheet."""
    return read_grid(rows, limits, reading, delimiter).table(reading)


def read_grid(
    rows: Iterator[Row], limits: Limits, reading: ReadOptions, delimiter: str | None
) -> "Grid":
    unit = "row" if delimiter is None else "line"
    rows = _filled_rows(rows, limits, reading)
    head = list(islice(rows, _HEAD_ROWS))
    if not head:
        raise Problem(
            "no_data",
            "The file is empty. Send one with column names and rows of data."
            if not (reading.header_row or reading.last_row)
            else f"The file has no {unit}s from reading.header_row to reading.last_row.",
        )
    start = 0 if reading.header_row else find_header(head, unit)
    levels = with_levels(head, start)
    header, body = levels.row, head[levels.end :]
    if not reading.first_row:
        body = without_units(body, unit, gap_texts(reading.for_cells()))
    grid = Grid(levels, limits, unit, delimiter)
    first_row = reading.first_row or 0
    below = (row for row in chain(body, rows) if row[0] >= first_row)
    grid.fill(one_table(below, head[start][1], unit))
    if not grid.numbers:
        raise Problem(
            "no_data", f"The file has column names in {unit} {header[0]}, but no data below them."
        )
    return grid


def _filled_rows(rows: Iterator[Row], limits: Limits, reading: ReadOptions) -> Iterator[Row]:
    first = reading.header_row or 1
    most_rows, most_columns = limits.max_rows + _SHEET_ROWS, limits.max_columns + _SHEET_COLUMNS
    for row in rows:
        number, cells = row
        if number > most_rows or len(cells) > most_columns:
            enforce_size(limits, number, len(cells))
        if number >= first and any(map(is_filled, cells)):
            yield row
        if reading.last_row and number >= reading.last_row:
            return


class Grid:
    """The cells below a header, by column. Texts are kept joined, in a tenth of the memory."""

    def __init__(self, levels: Header, limits: Limits, unit: str, delimiter: str | None) -> None:
        self._levels, header = levels, levels.row
        self._header_number = header[0]
        self._names = [cell_text(cell).strip() for cell in header[1]]
        self._named_width = max((p for p, name in enumerate(self._names, 1) if name), default=0)
        self._usual_width = len(self._names)
        self._limits = limits
        self._unit = unit
        self._delimiter = delimiter
        self._chunks: list[list[Any]] = [[] for _ in self._names]
        self._used = {position for position, name in enumerate(self._names) if name}
        self._last_rows: list[list[Any]] = []
        self._kept: list[bool] | None = None
        self._middle: Middle | None = None
        self.numbers = array("q")

    def fill(self, rows: Iterator[Row]) -> None:
        pending: list[Row] = []
        while more := list(islice(rows, _CHUNK_ROWS)):
            pending += more
            self._add(pending[:-_FOOT_ROWS])
            del pending[:-_FOOT_ROWS]
        pending = self._without_notes(pending)
        self._add(pending)
        self._last_rows = [cells for _, cells in pending]

    def splice(self, cut: "Cut", reading: Reading) -> None:
        """Put in the middle of a file whose edges have filled the grid."""
        from melo_service.readers.files.bulk import Lines, NotPlain
        from melo_service.readers.files.splice import Middle

        place, width = cut.place_among(self.numbers), len(self._names)
        if self._usual_width != width:
            raise NotPlain
        middle = Lines(cut.content, cut.middle, str(self._delimiter), width, self._most_rows)
        self._middle = Middle(middle, list(map(self._own_cells, range(width))), place, reading)
        bulk = self._middle.bulk
        self._used |= set(filter(bulk.is_filled, set(range(width)) - self._used))
        lines = np.array(self.numbers)
        between = lines[place] + np.arange(bulk.n_rows)
        lines = np.concatenate([lines[:place], between, lines[place:] + bulk.n_rows])
        self.numbers = array("q", lines.tobytes())
        self._enforce_size()

    @property
    def _most_rows(self) -> int:
        return min(self._limits.max_rows, self._limits.max_cells // max(len(self._used), 1))

    def _enforce_size(self) -> None:
        """Reading stops soon after the first row too many, so that is the one to report."""
        enforce_size(self._limits, min(len(self.numbers), self._most_rows + 1), len(self._used))

    def _drop_totals(self, *, allowed: bool) -> None:
        used = sorted(self._used)
        totals = find_totals(
            lambda place: self._column(used[place]),
            len(used),
            len(self.numbers),
            lambda place, words: self._mentions(used[place], words),
            [[cells[position] for position in used] for cells in self._last_rows],
        )
        if not totals:
            return
        if not allowed:
            shown = [cell_text(self._column(position)[totals[0]]) for position in used[:3]]
            others = f", as do {len(totals) - 1:,} more" if len(totals) > 1 else ""
            raise Problem(
                "ambiguous_totals",
                f"{self._unit.capitalize()} {self.numbers[totals[0]]} ({quote_all(shown)}) looks "
                f'like totals rather than data{others}. Set reading.totals_row to "drop" to '
                'leave such rows out, or to "keep" if they are data.',
            )
        self._kept = [True] * len(self.numbers)
        for row in totals:
            self._kept[row] = False
        self.numbers = array("q", compress(self.numbers, self._kept))

    def table(self, reading: ReadOptions) -> Table:
        if reading.totals_row != "keep":
            self._drop_totals(allowed=reading.totals_row == "drop")
        used, header = sorted(self._used), self._levels
        # pandas and R write their row labels first, without a name.
        index = used.pop(0) if used and not self._names[used[0]] else None
        return Table(
            [self._names[position] or f"column {position + 1}" for position in used],
            len(self.numbers),
            lambda place: self._column(used[place]),
            reading.for_cells(),
            block=lambda places: self._block([used[place] for place in places]),
            index=None if index is None else lambda: self._column(index),
            row_name=lambda row: f"{self._unit} {self.numbers[row]}",
            is_localised=self._delimiter in (";", None),
            pairs=header.pairs and [header.pairs[position] for position in used],
            aliases=header.aliases,
        )

    def _own_cells(self, position: int) -> list[Any]:
        chunks = self._chunks[position]
        return "\0".join(chunks).split("\0") if self._delimiter else [*chain(*chunks)]

    def _column(self, position: int) -> list[Any]:
        cells = self._own_cells(position)
        if self._middle:
            cells = self._middle.texts(position, cells)
        return cells if self._kept is None else list(compress(cells, self._kept))

    def _mentions(self, position: int, words: Sequence[str]) -> bool:
        text = "".join(
            [cell for cell in self._own_cells(position) if isinstance(cell, str)]
        ).lower()
        if any(word in text for word in words):
            return True
        return self._middle is not None and self._middle.bulk.mentions(position, words)

    def _block(self, positions: Sequence[int]) -> Floats | None:
        if self._middle is None:
            return None
        columns = []
        for position in positions:
            numbers = self._middle.numbers(position)
            if numbers is None:
                return None
            columns.append(numbers if self._kept is None else numbers[self._kept])
        return columns[0][:, None] if len(columns) == 1 else np.array(columns).T

    def _without_notes(self, rows: list[Row]) -> list[Row]:
        end = len(rows)
        for place in reversed(range(1, len(rows))):
            number, cells = rows[place]
            if not is_note(cells, self._named_width, set_apart=True):
                break
            set_apart = number > rows[place - 1][0] + 1
            if set_apart or (
                end == place + 1 and is_note(cells, self._named_width, set_apart=False)
            ):
                end = place
        return rows[:end]

    def _add(self, rows: list[Row]) -> None:
        if not rows:
            return
        width = len(self._names)
        if not self.numbers:
            self._usual_width = mode(len(cells) for _, cells in rows)
        for number, cells in rows:
            if not len(cells) == width == self._usual_width:
                self._pad_row(number, cells)
        self.numbers.extend([number for number, _ in rows])
        for position, column in enumerate(zip(*[cells for _, cells in rows], strict=True)):
            if position not in self._used and any(map(is_filled, column)):
                self._used.add(position)
            self._chunks[position].append("\0".join(column) if self._delimiter else column)
        self._enforce_size()

    def _pad_row(self, number: int, cells: list[Any]) -> None:
        """Even out empty cells that end every line. Any others may have shifted the columns."""
        width, named = len(self._names), self._named_width
        is_usual = len(cells) == self._usual_width >= named
        is_exact = len(cells) == named and (is_filled(cells[-1]) or self._usual_width < named)
        if not (is_usual or is_exact) or any(map(is_filled, cells[width:])):
            model, expected = f"the names in line {self._header_number}", named
            if len(cells) == named:
                model, expected = "the other lines", self._usual_width
            raise Problem(
                "ragged_rows",
                f"Line {number} has {len(cells):,} cells where {model} have {expected:,}. Give "
                "each line one cell for each name, and put quotes around any cell with "
                f"{quote(self._delimiter)} in it; or set reading.delimiter, reading.header_row or "
                "reading.last_row.",
            )
        cells[:] = cells[:width] + [""] * (width - len(cells))
