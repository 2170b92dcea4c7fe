"""Parquet files. A column is unpacked only when it is asked for."""

import json
import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from melo_engine.data import Cells, Table, index_columns, is_unnamed_level, range_index
from melo_service.limits import Limits
from melo_service.readers.files.faults import reading_as
from melo_service.readers.refusals import enforce_size, refuse_row_options
from melo_service.schemas.reading import ReadOptions

_KIND = "a Parquet file"
_DELTA_TEXT = frozenset({"DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"})
_FREQUENCY = re.compile(r"[0-9]*([A-Za-z]+)")
# pandas numbers periods from 1970: the numpy unit, the units in a period, and period 0's start.
_PERIODS = {
    **dict.fromkeys(("Y", "A"), ("Y", 1, 0)),
    "Q": ("M", 3, 0),
    "M": ("M", 1, 0),
    "W": ("D", 7, -10),
    **dict.fromkeys(("D", "B"), ("D", 1, 0)),
    **dict.fromkeys(("h", "H"), ("h", 1, 0)),
    **dict.fromkeys(("min", "T"), ("m", 1, 0)),
    **dict.fromkeys(("s", "S"), ("s", 1, 0)),
}


def read_parquet(content: bytes, limits: Limits, reading: ReadOptions) -> Table:
    refuse_row_options(reading)
    with reading_as(_KIND):
        metadata = pq.read_metadata(pa.BufferReader(content))
        n_rows = metadata.num_rows
        enforce_size(limits, n_rows, metadata.num_columns)
        limits.enforce("max_body_bytes", _unpacked_bytes(metadata), "bytes in its file, unpacked")
        delta_texts = _delta_texts(metadata)
        file = pq.ParquetFile(
            pa.BufferReader(content),
            # As dictionaries, texts that many rows share are held once.
            read_dictionary=[p for p in range(metadata.num_columns) if p not in delta_texts],
            pre_buffer=False,
            page_checksum_verification=True,
        )
        largest_chunks = {metadata.schema.column(p).path: size for p, size in delta_texts.items()}
        fields = list(file.schema_arrow)
        names = [field.name for field in fields if not is_unnamed_level(field.name)]
        unnamed = [field for field in fields if is_unnamed_level(field.name)]
        # Of several levels, the dates are the one of use.
        unnamed.sort(key=lambda field: not (pa.types.is_temporal(field.type) or _frequency(field)))
        from_pandas = file.schema_arrow.pandas_metadata
        index_names = [name for name in names if name in index_columns(from_pandas)]
        range_name, row_labels = range_index(from_pandas, n_rows) or (None, range(0))

    def cells(name: str, count: int) -> Cells:
        with reading_as(_KIND):
            field = file.schema_arrow.field(name)
            if pa.types.is_nested(getattr(field.type, "storage_type", field.type)):
                return [[]] * count
            if name in largest_chunks:
                column = _in_batches(file, name, largest_chunks[name], limits)
            else:
                column = file.read([name], use_threads=False).column(name)
            if len(column) != n_rows:
                raise ValueError(f"a column has {len(column)} of {n_rows} rows")
            column, frequency = column.slice(0, count), _frequency(field)
            return _period_starts(column, frequency) if frequency else _cells(column)

    # A repeated name cannot be asked for, so its cells are never used.
    repeated = {name for name in names if names.count(name) > 1}

    def head(count: int) -> Table:
        def index() -> Cells:
            return cells(unnamed[0].name, count) if unnamed else np.array(row_labels[:count])

        table = Table(
            names,
            count,
            lambda position: [] if names[position] in repeated else cells(names[position], count),
            reading.for_cells(),
            index=index if unnamed or (row_labels and range_name is None) else None,
            index_names=index_names,
            head=head,
        )
        if range_name is not None:
            table.add_index(range_name, np.array(row_labels[:count]))
        return table

    return head(n_rows)


def _delta_texts(metadata: pq.FileMetaData) -> dict[int, int]:
    """The columns that Arrow cannot read as dictionaries, with the bytes of their largest chunk."""
    largest: dict[int, int] = {}
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for position, chunk in enumerate(map(group.column, range(group.num_columns))):
            if not _DELTA_TEXT.isdisjoint(chunk.encodings):
                largest[position] = max(largest.get(position, 1), chunk.total_uncompressed_size)
    return largest


def _in_batches(
    file: pq.ParquetFile, name: str, largest_chunk: int, limits: Limits
) -> pa.ChunkedArray:
    """Rows store a shared prefix once, so each text may be as long as its whole chunk."""
    rows = min(max(limits.max_body_bytes // largest_chunk, 16), 2**16)
    pieces, size = [], 0
    for batch in file.iter_batches(rows, columns=[name], use_threads=False):
        size += batch.nbytes
        limits.enforce("max_body_bytes", size, "bytes or more in its file, unpacked")
        pieces.append(batch.column(name))
    return pa.chunked_array(pieces, file.schema_arrow.field(name).type)


def _unpacked_bytes(metadata: pq.FileMetaData) -> int:
    size = 0
    widths = [metadata.schema.column(position).length for position in range(metadata.num_columns)]
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for position, fixed_width in enumerate(widths):
            chunk = group.column(position)
            size += max(chunk.total_uncompressed_size, fixed_width * chunk.num_values)
    return size


def _frequency(field: pa.Field) -> str | None:
    """Of a column of pandas' periods. Arrow knows their type only if pandas has been imported."""
    metadata = field.metadata or {}
    if getattr(field.type, "extension_name", None) == "pandas.period":
        written = field.type.freq
    elif metadata.get(b"ARROW:extension:name") == b"pandas.period":
        written = json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
    else:
        return None
    match = _FREQUENCY.match(written)
    return match[1] if match and match[1] in _PERIODS else None


def _period_starts(column: pa.ChunkedArray, frequency: str) -> Cells:
    joined = column.combine_chunks()
    numbers = getattr(joined, "storage", joined).fill_null(0).to_numpy()
    unit, length, start = _PERIODS[frequency]
    if frequency == "B":
        # Day 0 was a Thursday.
        numbers = numbers + 2 * ((numbers + 3) // 5)
    starts = (numbers * length + start).astype(f"datetime64[{unit}]").astype("datetime64[s]")
    starts[column.is_null().to_numpy()] = np.datetime64("NaT", "s")
    found: Cells = starts.tolist()
    return found


def _cells(column: pa.ChunkedArray) -> Cells:
    kind = column.type
    if pa.types.is_dictionary(kind):
        cells = []
        for chunk in column.chunks:
            levels = chunk.dictionary.to_pylist()
            cells += [None if code is None else levels[code] for code in chunk.indices.to_pylist()]
        return cells
    if pa.types.is_timestamp(kind):
        # In UTC, and to the microsecond, which is all that Python's dates hold.
        column = column.cast(pa.timestamp("us"), safe=False)
    is_typed = pa.types.is_floating(kind) or (pa.types.is_integer(kind) and not column.null_count)
    found: Cells = column.to_numpy() if is_typed else column.to_pylist()
    return found
