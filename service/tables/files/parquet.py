"""Parquet files. A column is unpacked only when it is asked for."""

import pyarrow as pa
import pyarrow.parquet as pq

from service.limits import Limits
from service.schemas.reading import ReadOptions
from service.tables.cells import Cells
from service.tables.files.faults import reading_as
from service.tables.table import Table, enforce_size, refuse_row_options

_KIND = "a Parquet file"
_PANDAS_INDEX = "__index_level_0__"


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
        names = [field.name for field in fields if field.name != _PANDAS_INDEX]

    def cells(name: str) -> Cells:
        with reading_as(_KIND):
            if pa.types.is_nested(file.schema_arrow.field(name).type):
                return [[]] * n_rows
            column = file.read([name], use_threads=False).column(name)
            if len(column) != n_rows:
                raise ValueError(f"a column has {len(column)} of {n_rows} rows")
            return _cells(column)

    # A repeated name cannot be asked for, so its cells are never used.
    repeated = {name for name in names if names.count(name) > 1}
    return Table(
        names,
        n_rows,
        lambda position: [] if names[position] in repeated else cells(names[position]),
        reading,
        index=(lambda: cells(_PANDAS_INDEX)) if len(names) < len(fields) else None,
    )


def _unpacked_bytes(metadata: pq.FileMetaData) -> int:
    size = 0
    widths = [metadata.schema.column(position).length for position in range(metadata.num_columns)]
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for position, fixed_width in enumerate(widths):
            chunk = group.column(position)
            size += max(chunk.total_uncompressed_size, fixed_width * chunk.num_values)
    return size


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
