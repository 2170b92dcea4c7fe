"""The middle of a long text file, read by Arrow, where that is sure to give Python's cells."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from melo_engine.numerics import Floats

_BLOCK_BYTES = 2**22
_QUOTE = ord('"')


class NotPlain(Exception):
    """These lines need the careful reader."""


@dataclass(frozen=True)
class Bulk:
    """Rows that each fill one line. Its columns are texts until their numbers are asked for."""

    columns: list[pa.ChunkedArray]
    n_rows: int

    @classmethod
    def of(cls, content: bytes, span: slice, delimiter: str, width: int, most_rows: int) -> "Bulk":
        """It stops reading once it has more than `most_rows`."""
        has_quotes = content.find(b'"', span.start, span.stop) >= 0
        lines = memoryview(content)[span]
        if has_quotes:
            _require_plain_quotes(np.frombuffer(lines, np.uint8), delimiter)
        batches, n_rows = [], 0
        for batch in _batches(lines, delimiter, width):
            batches.append(batch)
            n_rows += batch.num_rows
            if n_rows > most_rows:
                break
        columns = pa.Table.from_batches(batches).columns
        if content.find(b" ", span.start, span.stop) >= 0:
            columns = [_without_padding(column, has_quotes) for column in columns]
        if has_quotes and any(_holds(column, b"\n", b"\r") for column in columns):
            raise NotPlain
        is_blank = np.ones(n_rows, dtype=bool)
        for column in columns:
            is_blank &= _lengths(column) == 0
            if not is_blank.any():
                return cls(columns, n_rows)
        raise NotPlain

    def texts(self, position: int) -> list[str]:
        texts: list[str] = self.columns[position].to_pylist()
        return texts

    def is_filled(self, position: int) -> bool:
        return bool(_lengths(self.columns[position]).any())

    def mentions(self, position: int, words: Collection[str]) -> bool:
        """In any case. It may also say so of a word that two cells spell between them."""
        pieces = (piece.lower() for piece in _bytes(self.columns[position]))
        return any(word.encode() in piece for piece in pieces for word in words)

    def numbers(self, position: int, mark: str | None, gaps: Collection[str]) -> Floats | None:
        """None unless every cell is a gap or a finite number with this decimal mark, or none."""
        column = self.columns[position]
        if mark != "." and _holds(column, b"."):
            return None
        if mark == ",":
            column = pc.replace_substring(column, ",", ".")
        if (numbers := _finite(column)) is not None:
            return numbers
        is_number = pc.invert(pc.is_in(column, value_set=_strings(gaps)))
        if (present := _finite(column.filter(is_number))) is None:
            return None
        numbers = np.full(self.n_rows, np.nan)
        numbers[_values(is_number.cast(pa.uint8()), np.uint8).view(bool)] = present
        return numbers


def _batches(lines: memoryview, delimiter: str, width: int) -> Iterator[pa.RecordBatch]:
    names = list(map(str, range(width)))
    try:
        yield from pyarrow.csv.open_csv(
            pa.BufferReader(lines),
            pyarrow.csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        raise NotPlain from None


def _require_plain_quotes(signs: np.ndarray, delimiter: str) -> None:
    """Each pair encloses a whole cell, or meets the next pair, as a doubled quote does."""
    places = np.flatnonzero(signs == _QUOTE)
    if len(places) % 2:
        raise NotPlain
    # The last sign is a line's end, and so also stands before the first.
    neighbours = np.concatenate([signs[places[::2] - 1], signs[places[1::2] + 1]])
    if not np.isin(neighbours, list(f'"\r\n{delimiter}'.encode()), kind="table").all():
        raise NotPlain


def _without_padding(column: pa.ChunkedArray, has_quotes: bool) -> pa.ChunkedArray:
    """Spaces before a cell are dropped, but not those inside its quotes."""
    if not _holds(column, b" "):
        return column
    trimmed = pc.ascii_ltrim(column, " ")
    if has_quotes and not trimmed.equals(column):
        raise NotPlain
    return trimmed


def _lengths(column: pa.ChunkedArray) -> np.ndarray:
    """Without white space."""
    return _values(pc.binary_length(pc.utf8_trim_whitespace(column)), np.int32)


def _bytes(column: pa.ChunkedArray) -> Iterator[bytes]:
    for chunk in column.chunks:
        _, offsets, data = chunk.buffers()
        ends = np.frombuffer(offsets, np.int32)
        yield (
            b""
            if data is None
            else data[ends[chunk.offset] : ends[chunk.offset + len(chunk)]].to_pybytes()
        )


def _holds(column: pa.ChunkedArray, *signs: bytes) -> bool:
    return any(sign in piece for piece in _bytes(column) for sign in signs)


def _finite(column: pa.ChunkedArray) -> Floats | None:
    try:
        numbers = _values(column.cast(pa.float64()), np.float64)
    except pa.ArrowInvalid:
        return None
    return numbers if np.isfinite(numbers).all() else None


# Arrow's own conversions import pandas if it is installed, which takes longer than the file.
def _values(column: pa.ChunkedArray, kind: type) -> np.ndarray:
    pieces: list[np.ndarray] = [
        np.frombuffer(chunk.buffers()[1], kind)[chunk.offset :][: len(chunk)]
        for chunk in column.chunks
        if len(chunk)
    ]
    return np.concatenate(pieces) if pieces else np.empty(0, kind)


def _strings(texts: Collection[str]) -> pa.Array:
    encoded = [text.encode() for text in texts]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.StringArray.from_buffers(
        len(texts), pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))
    )
