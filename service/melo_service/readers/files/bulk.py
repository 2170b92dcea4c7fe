"""The middle of a long text file, read by Arrow, where that is sure to give Python's cells."""

import codecs
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from melo_engine.numerics import Floats

LINE_END = re.compile(rb"\r\n?|\n")
BATCH_BYTES = 2**25
"""Arrow's threads share the blocks of one batch, and the rows are counted after each."""
_BLOCK_BYTES = 2**20
_QUOTE = ord('"')


class NotPlain(Exception):
    """These lines need the careful reader."""


@dataclass(frozen=True)
class Lines:
    content: bytes
    span: slice
    delimiter: str
    width: int
    most_rows: int
    """Reading stops once there are more."""

    def read(self, decimal: Collection[int] = (), **conversion: Any) -> pa.Table:
        names = list(map(str, range(self.width)))
        types = dict.fromkeys(names, pa.string()) | {str(place): pa.float64() for place in decimal}
        options = (
            pyarrow.csv.ReadOptions(
                column_names=names,
                block_size=max(_BLOCK_BYTES, 2**12 * self.width),
                # Arrow follows OMP_NUM_THREADS, which is 1 in the service's processes.
                use_threads=pa.cpu_count() > 1,
            ),
            pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=types, check_utf8=False, **conversion),
        )
        tables, n_rows = [], 0
        for batch in self._batchs():
            tables.append(pyarrow.csv.read_csv(pa.BufferReader(batch), *options))
            n_rows += tables[-1].num_rows
            if n_rows > self.most_rows:
                break
        return pa.concat_tables(tables)

    def _batchs(self) -> Iterator[memoryview]:
        start, stop = self.span.start, self.span.stop
        while start < stop:
            # Arrow would drop the mark, where Python keeps it in the cell.
            if self.content.startswith(codecs.BOM_UTF8, start):
                raise NotPlain
            line_end = LINE_END.search(self.content, start + BATCH_BYTES, stop)
            end = line_end.end() if line_end else stop
            yield memoryview(self.content)[start:end]
            start = end

    def hold(self, sign: bytes) -> bool:
        return self.content.find(sign, self.span.start, self.span.stop) >= 0


@dataclass(frozen=True)
class Bulk:
    """Rows that each fill one line."""

    lines: Lines
    columns: list[pa.ChunkedArray]
    """Floats where they were expected and found, and otherwise texts."""
    n_rows: int

    @classmethod
    def of(cls, lines: Lines, decimal: Collection[int], mark: str, gaps: Collection[str]) -> "Bulk":
        """The columns at the positions `decimal` probably hold numbers with that mark, and gaps."""
        if has_quotes := lines.hold(b'"'):
            signs = np.frombuffer(lines.content, np.uint8)[lines.span]
            _require_plain_quotes(signs, lines.delimiter)
        try:
            try:
                table = lines.read(decimal, decimal_point=mark, null_values=list(gaps))
            except pa.ArrowInvalid:
                table = lines.read()
        except pa.ArrowInvalid:
            raise NotPlain from None
        columns, n_rows = table.columns, table.num_rows
        if lines.hold(b" "):
            columns = [_without_padding(column) for column in columns]
        if has_quotes and any(_holds(column, b"\n", b"\r") for column in columns):
            raise NotPlain
        is_blank = np.ones(n_rows, dtype=bool)
        for column in columns:
            is_blank &= _is_blank(column)
            if not is_blank.any():
                return cls(lines, columns, n_rows)
        raise NotPlain

    def texts(self, position: int) -> list[str]:
        column = self.columns[position]
        if _is_decimal(column):
            column = self.lines.read(include_columns=[str(position)]).column(0)
            column = _without_padding(column)
        texts: list[str] = column.to_pylist()
        return texts

    def is_filled(self, position: int) -> bool:
        return not _is_blank(self.columns[position]).all()

    def mentions(self, position: int, words: Collection[str]) -> bool:
        """In any case. It may also say so of a word that two cells spell between them."""
        pieces = (piece.lower() for piece in _bytes(self.columns[position]))
        return any(word.encode() in piece for piece in pieces for word in words)

    def fill(self, numbers: Floats, position: int, mark: str | None, gaps: Collection[str]) -> bool:
        """False unless every cell is a gap or a finite number with this decimal mark, or none."""
        column = self.columns[position]
        if _is_decimal(column):
            _values(column, np.float64, numbers)
            if column.null_count:
                numbers[_is_blank(column)] = np.nan
            return bool(np.count_nonzero(np.isfinite(numbers)) == self.n_rows - column.null_count)
        if mark != "." and _holds(column, b"."):
            return False
        if mark == ",":
            column = _compute().replace_substring(column, ",", ".")
        if _finite(column, numbers) is not None:
            return True
        is_number = _compute().invert(_compute().is_in(column, value_set=_strings(gaps)))
        if (present := _finite(column.filter(is_number))) is None:
            return False
        numbers[:] = np.nan
        numbers[_flags(is_number)] = present
        return True


def _compute() -> Any:
    """A file of numbers alone is spared this import."""
    import pyarrow.compute

    return pyarrow.compute


def _require_plain_quotes(signs: np.ndarray, delimiter: str) -> None:
    """Each pair encloses a whole cell, or meets the next pair, as a doubled quote does.

    Spaces before a cell are dropped but not those inside its quotes, so there must be none there.
    """
    places = np.flatnonzero(signs == _QUOTE)
    if len(places) % 2:
        raise NotPlain
    # The last sign is a line's end, and so also stands before the first.
    neighbours = np.concatenate([signs[places[::2] - 1], signs[places[1::2] + 1]])
    is_padded = (signs[places[::2] + 1] == ord(" ")).any()
    if is_padded or not np.isin(neighbours, list(f'"\r\n{delimiter}'.encode()), kind="table").all():
        raise NotPlain


def _without_padding(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return _compute().ascii_ltrim(column, " ") if _holds(column, b" ") else column


def _is_decimal(column: pa.ChunkedArray) -> bool:
    return bool(pa.types.is_floating(column.type))


def _is_blank(column: pa.ChunkedArray) -> np.ndarray:
    """Among numbers, any gap counts."""
    if _is_decimal(column):
        return _flags(column.is_null()) if column.null_count else np.zeros(len(column), bool)
    lengths = _compute().binary_length(_compute().utf8_trim_whitespace(column))
    return np.asarray(_values(lengths, np.int32) == 0)


def _flags(column: pa.ChunkedArray) -> np.ndarray:
    return _values(column.cast(pa.uint8()), np.uint8).view(bool)


def _bytes(column: pa.ChunkedArray) -> Iterator[bytes]:
    for chunk in () if _is_decimal(column) else column.chunks:
        _, offsets, data = chunk.buffers()
        ends = np.frombuffer(offsets, np.int32)
        yield (
            b""
            if data is None
            else data[ends[chunk.offset] : ends[chunk.offset + len(chunk)]].to_pybytes()
        )


def _holds(column: pa.ChunkedArray, *signs: bytes) -> bool:
    return any(sign in piece for piece in _bytes(column) for sign in signs)


def _finite(column: pa.ChunkedArray, out: Floats | None = None) -> Floats | None:
    try:
        numbers = _values(column.cast(pa.float64()), np.float64, out)
    except pa.ArrowInvalid:
        return None
    return numbers if np.isfinite(numbers).all() else None


# Arrow's own conversions import pandas if it is installed, which takes longer than the file.
def _values(column: pa.ChunkedArray, kind: type, out: np.ndarray | None = None) -> np.ndarray:
    pieces: list[np.ndarray] = [
        np.frombuffer(chunk.buffers()[1], kind)[chunk.offset :][: len(chunk)]
        for chunk in column.chunks
        if len(chunk)
    ]
    return np.concatenate(pieces, out=out) if pieces else np.empty(0, kind)


def _strings(texts: Collection[str]) -> pa.Array:
    encoded = [text.encode() for text in texts]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.StringArray.from_buffers(
        len(texts), pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))
    )
