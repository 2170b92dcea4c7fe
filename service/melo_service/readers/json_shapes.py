"""The shapes in which clients send a table as JSON."""

from itertools import chain
from typing import Any

import numpy as np

from melo_engine.common import quote, quote_all
from melo_engine.data import Table
from melo_service.limits import Limits
from melo_service.problems import Problem
from melo_service.readers.refusals import enforce_size, refuse_row_options
from melo_service.schemas.reading import ReadOptions

_SPLIT_KEYS = {"columns", "data", "index", "index_names", "column_names"}
_SHAPES = 'Send columns, {"x": [1, 2], "y": [3, 4]}, or records, [{"x": 1, "y": 3}, …].'


def table_from_json(data: Any, limits: Limits, reading: ReadOptions) -> Table:
    """Columns, records, or pandas' "split", "table" and default forms."""
    refuse_row_options(reading)
    table = _by_shape(data, limits, reading)
    table.quotas = limits
    return table


def _by_shape(data: Any, limits: Limits, reading: ReadOptions) -> Table:
    if not isinstance(data, dict | list):
        raise _invalid(f"data is {quote(data)}, not a table. {_SHAPES}")
    if not data:
        raise _invalid(f"data is empty. {_SHAPES}")
    if isinstance(data, list):
        return _from_records(data, limits, reading)
    if isinstance(rows := data.get("data"), list):
        if "columns" in data and data.keys() <= _SPLIT_KEYS and rows and isinstance(rows[0], list):
            return _from_split(data, limits, reading)
        if data.keys() == {"schema", "data"} and isinstance(data["schema"], dict):
            return _from_records(rows, limits, reading)
    if isinstance(next(iter(data.values())), dict):
        return _from_indexed_columns(data, limits, reading)
    return _from_columns(data, limits, reading)


def _from_columns(data: dict[str, Any], limits: Limits, reading: ReadOptions) -> Table:
    columns = list(data.values())
    _require_columns_of(list, data)
    n_rows = len(columns[0])
    if len(set(map(len, columns))) > 1:
        names_by_length: dict[int, list[str]] = {}
        for name, column in data.items():
            names_by_length.setdefault(len(column), []).append(name)
        lengths = "; ".join(
            f"{length:,} in {quote_all(names, 3)}"
            for length, names in list(names_by_length.items())[:4]
        )
        raise Problem(
            "ragged_columns",
            f"The columns of data differ in length: {lengths}. "
            "Give every column one value a row, with null for a gap.",
        )
    enforce_size(limits, n_rows, len(columns))
    return Table(list(data), n_rows, columns.__getitem__, reading.for_cells())


def _from_records(records: list[Any], limits: Limits, reading: ReadOptions) -> Table:
    limits.enforce("max_rows", len(records), "rows")
    for row, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise _invalid(f"Row {row} of data is {quote(record)}, not an object. {_SHAPES}")
    names = list(dict.fromkeys(chain.from_iterable(records)))
    enforce_size(limits, len(records), len(names))

    def cells(position: int) -> list[Any]:
        name = names[position]
        return [record.get(name) for record in records]

    return Table(names, len(records), cells, reading.for_cells())


def _from_split(data: dict[str, Any], limits: Limits, reading: ReadOptions) -> Table:
    names, rows, index = data["columns"], data["data"], data.get("index")
    if not isinstance(names, list) or not all(map(_is_name, names)):
        raise _invalid("data.columns must be a list of names, one for each value in a row.")
    enforce_size(limits, len(rows), len(names))
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(names):
            raise Problem(
                "ragged_columns",
                f"Row {number} of data.data is not a list of {len(names)} values. "
                "Give it one for each of data.columns, with null for a gap.",
            )
    if index is not None and (not isinstance(index, list) or len(index) != len(rows)):
        raise _invalid(f"data.index must be a list of {len(rows):,} labels, one for each row.")
    return Table(
        [str(tuple(name) if isinstance(name, list) else name) for name in names],
        len(rows),
        lambda position: [row[position] for row in rows],
        reading.for_cells(),
        index=None if index is None else lambda: index,
    )


def _is_name(name: Any) -> bool:
    """A column under a header of two levels has a list of two."""
    parts = name if isinstance(name, list) and len(name) == 2 else [name]
    return all(isinstance(part, str | int | float) for part in parts)


def _from_indexed_columns(data: dict[str, Any], limits: Limits, reading: ReadOptions) -> Table:
    _require_columns_of(dict, data)
    columns = list(data.values())
    index = list(dict.fromkeys(chain.from_iterable(columns)))
    enforce_size(limits, len(index), len(columns))
    # A client that sorts keys sends row numbers as 0, 1, 10, 11, 2, …
    if all(label.isdecimal() and len(label) < 20 for label in index) and (
        index == sorted(index) or len(set(map(len, columns))) > 1
    ):
        index.sort(key=int)
    return Table(
        list(data),
        len(index),
        lambda position: list(map(columns[position].get, index)),
        reading.for_cells(),
        index=lambda: index,
        row_name=lambda row: f"the row with index {quote(index[row])}",
    )


def _require_columns_of(kind: type, data: dict[str, Any]) -> None:
    for name, column in data.items():
        if not isinstance(column, (list, np.ndarray) if kind is list else kind):
            wanted = "a list of values" if kind is list else "an object, as the first column is"
            raise _invalid(f"Column {quote(name)} of data is not {wanted}. {_SHAPES}")


def _invalid(detail: str) -> Problem:
    return Problem("invalid_data", detail)
