"""Parquet files. A column is unpacked only when it is asked for."""

import json
import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from melo_engine.data import Cells, Table
from melo_service.limits import Limits
from melo_service.readers.files.faults import reading_as
from melo_service.readers.refusals import enforce_size, refuse_row_options
from melo_service.schemas.reading import ReadOptions

_KIND = "a Parquet file"
_UNNAMED_LEVEL = re.compile(r"__index_level_[0-9]+__")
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
        # As dictionaries, texts that many rows share are held once.
        file = pq.ParquetFile(
            pa.BufferReader(content), read_dictionary=range(metadata.num_columns), pre_buffer=False
        )
        fields = list(file.schema_arrow)
        names = [field.name for field in fields if not _UNNAMED_LEVEL.fullmatch(field.name)]
        unnamed = [field for field in fields if _UNNAMED_LEVEL.fullmatch(field.name)]
        # Of several levels, the dates are the one of use.
        unnamed.sort(key=lambda field: not (pa.types.is_temporal(field.type) or _frequency(field)))
        levels = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        index_names = [name for name in names if name in levels]

    def cells(name: str) -> Cells:
        with reading_as(_KIND):
            field = file.schema_arrow.field(name)
            if pa.types.is_nested(getattr(field.type, "storage_type", field.type)):
                return [[]] * n_rows
            column = file.read([name], use_threads=False).column(name)
            if len(column) != n_rows:
                raise ValueError(f"a column has {len(column)} of {n_rows} rows")
            frequency = _frequency(field)
            return _period_starts(column, frequency) if frequency else _cells(column)

    # A repeated name cannot be asked for, so its cells are never used.
    repeated = {name for name in names if names.count(name) > 1}
    return Table(
        names,
        n_rows,
        lambda position: [] if names[position] in repeated else cells(names[position]),
        reading.for_cells(),
        index=(lambda: cells(unnamed[0].name)) if unnamed else None,
        index_names=index_names,
    )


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
