"""A Python caller's data as a table: a mapping of columns, or any frame that Narwhals knows."""

import datetime
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from melo_engine.common.errors import InputError, quote
from melo_engine.data.cells.column import Cells, Reading
from melo_engine.data.cells.labels import RepeatedTexts
from melo_engine.data.pandas_index import index_columns, is_unnamed_level, range_index
from melo_engine.data.table import Table
from melo_engine.numerics.arrays import Floats

LARGEST_EXACT_INTEGER = 2**53


def table_of(data: Any, reading: Reading) -> Table:
    if getattr(data, "ndim", 2) == 1 and getattr(getattr(data, "index", None), "nlevels", 1) > 1:
        data = data.to_frame("value" if data.name is None else data.name)
    # Wrapping a frame in Narwhals takes as long as a small estimate.
    if (pandas := sys.modules.get("pandas")) and isinstance(data, pandas.DataFrame):
        if data.columns.is_unique:
            return _from_pandas(data, reading)
    elif not isinstance(data, Mapping) and (frame := as_frame(data)) is not None:
        if frame.implementation.is_pandas_like():
            return _from_pandas(frame.to_native(), reading)
        is_arrow = frame.implementation.is_pyarrow()
        return (_from_arrow if is_arrow else _from_frame)(frame, reading)
    if not hasattr(data, "keys"):
        raise InputError(
            "invalid_data",
            f"The data is a {type(data).__name__}. Give a pandas, polars or Arrow frame, or a "
            "dict of columns.",
        )
    keys = list(data.keys())
    return Table(list(map(str, keys)), None, lambda place: _cells(data[keys[place]]), reading)


def table_of_matrix(matrix: Floats, names: list[str], reading: Reading) -> Table:
    def block(places: Sequence[int]) -> Floats:
        return matrix if list(places) == list(range(len(names))) else matrix[:, places]

    return Table(names, len(matrix), lambda place: matrix[:, place], reading, block=block)


def as_frame(data: Any) -> Any:
    """A Narwhals frame, or None. Arrays and dicts don't pay for its import."""
    import narwhals
    from narwhals.exceptions import DuplicateError

    try:
        frame = narwhals.from_native(data, pass_through=True)
    except DuplicateError:
        return None
    if isinstance(frame, narwhals.LazyFrame):
        return frame.collect()
    if isinstance(frame, narwhals.DataFrame):
        return frame
    is_arrow = hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema")
    return narwhals.from_arrow(data, backend="pyarrow") if is_arrow else None


def _from_frame(frame: Any, reading: Reading) -> Table:
    keys = frame.columns

    def block(places: Sequence[int]) -> Floats | None:
        # One column is quicker to get as a series.
        if len(places) == 1:
            return None
        chosen = frame if list(places) == list(range(len(keys))) else frame[:, places]
        # Polars would make numbers of dates and durations.
        return (
            _if_floats(chosen.to_numpy()) if all(map(_fits_numpy, chosen.schema.dtypes())) else None
        )

    return Table(
        list(map(str, keys)),
        len(frame),
        lambda place: _series_cells(frame.get_column(keys[place])),
        reading,
        block=block,
        head=lambda n_rows: _from_frame(frame.head(n_rows), reading),
    )


def _from_pandas(frame: Any, reading: Reading) -> Table:
    """A named level of its index is a column, though never one by default."""
    keys, index = frame.columns.tolist(), frame.index
    names = list(map(str, keys))
    levels = [index.get_level_values(n) for n in range(index.nlevels)]
    if len(levels) > 1:
        # The assets of a stacked frame, under the name that `reset_index` gives them.
        levels += [
            level.rename(f"level_{place}")
            for place, level in enumerate(levels)
            if level.name is None and not hasattr(level, "year")
        ]
    named = [level for level in levels if level.name is not None and str(level.name) not in names]
    unnamed = [level for level in levels if level.name is None and level.dtype.kind != "i"]
    unnamed.sort(key=lambda level: not hasattr(level, "year"))

    def cells(place: int) -> Cells:
        if place >= len(keys):
            return _index_cells(named[place - len(keys)])
        series = frame.iloc[:, place] if frame.columns.nlevels > 1 else frame[keys[place]]
        return _cells(series) if (plain := _numpy_cells(series)) is None else plain

    def block(places: Sequence[int]) -> Floats | None:
        if len(places) == 1 or max(places) >= len(keys):
            return None
        is_whole = list(places) == list(range(len(keys)))
        return _if_floats((frame if is_whole else frame.iloc[:, list(places)]).to_numpy())

    index_names = [str(level.name) for level in named]
    return Table(
        names + index_names,
        len(frame),
        cells,
        reading,
        block=block,
        index=(lambda: _index_cells(unnamed[0])) if unnamed else None,
        index_names=index_names,
        head=lambda n_rows: _from_pandas(frame.head(n_rows), reading),
    )


def _if_floats(values: NDArray[Any]) -> Floats | None:
    return values if values.dtype == np.float64 else None


def _from_arrow(frame: Any, reading: Reading) -> Table:
    """A table that came from pandas has the same index as it would once converted back."""
    metadata = frame.to_native().schema.pandas_metadata
    names = [name for name in frame.columns if not is_unnamed_level(name)]
    unnamed = [name for name in frame.columns if is_unnamed_level(name)]
    unnamed.sort(key=lambda name: not frame.schema[name].is_temporal())
    index_names = [name for name in index_columns(metadata) if name in names]
    index_name, numbers = range_index(metadata, len(frame)) or (None, ())
    table = Table(
        names,
        len(frame),
        lambda place: _series_cells(frame.get_column(names[place])),
        reading,
        index=(lambda: _series_cells(frame.get_column(unnamed[0]))) if unnamed else None,
        index_names=index_names,
        head=None if index_name else lambda n_rows: _from_arrow(frame.head(n_rows), reading),
    )
    if index_name is not None:
        table.add_index(index_name, np.array(numbers))
    return table


def _index_cells(level: Any) -> Cells:
    return _cells(level.to_series()) if (plain := _numpy_cells(level)) is None else plain


def _numpy_cells(values: Any) -> Cells | None:
    """Of a pandas series or index that holds numpy's numbers or times, at a tenth of the cost."""
    dtype = values.dtype
    if not isinstance(dtype, np.dtype) or dtype.kind not in "fiuM" or dtype.itemsize != 8:
        return None
    array: NDArray[Any] = values.to_numpy()
    if dtype.kind != "M":
        return array
    # Python's times have no nanoseconds, and a narrower range of years.
    times = array.astype("datetime64[us]")
    cells: list[Any] = times.tolist()
    is_exact = np.array_equal(times, array) and set(map(type, cells)) == {datetime.datetime}
    return cells if is_exact else None


def _cells(values: Any) -> Cells:
    if type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind in "fiub":
        return values
    if not isinstance(values, np.ndarray | list | tuple | range):
        import narwhals

        series = narwhals.from_native(values, series_only=True, pass_through=True)
        if isinstance(series, narwhals.Series):
            return _series_cells(series)
    if isinstance(values, np.ma.MaskedArray):
        return list(values.tolist())
    try:
        array = np.asarray(values)
    except ValueError:
        return list(values)
    if array.ndim != 1:
        raise InputError("ragged_columns", f"A column must be a flat list, not {quote(values)}.")
    if array.dtype.kind in "iub" or (array.dtype.kind == "f" and not _was_rounded(values, array)):
        return array
    if array.dtype.kind == "f" and hasattr(values, "isna"):
        return list(values.to_numpy(dtype=object, na_value=None))
    if array.dtype.kind == "m":
        return list(array.astype("timedelta64[us]").tolist())
    if array.dtype.kind == "M":
        return list(array.astype("datetime64[us]").tolist())
    return list(map(_plain, values if isinstance(values, list | tuple) else array.tolist()))


def _was_rounded(values: Any, floats: Floats) -> bool:
    """Whether making floats of them may have merged long ids, as it does when one is a gap."""
    if values is floats or float(np.vdot(floats, floats)) < LARGEST_EXACT_INTEGER**2 / 2:
        return False
    return bool((np.abs(floats) >= LARGEST_EXACT_INTEGER).any())


def _fits_numpy(dtype: Any) -> bool:
    return bool(dtype.is_float() or (dtype.is_integer() and not str(dtype).endswith("128")))


def _series_cells(series: Any) -> Cells:
    if _fits_numpy(dtype := series.dtype):
        array = np.asarray(series.to_numpy())
        if dtype.is_float() or array.dtype.kind != "f" or not _was_rounded(series, array):
            return array
    native = series.to_native()
    kind = getattr(native, "dtype", None)
    # Among Python objects, pandas would take 1 and True for one value.
    is_arrow_text = getattr(kind, "storage", None) == "pyarrow" and str(kind).startswith("str")
    if is_arrow_text or type(kind).__name__ == "CategoricalDtype":
        places, distinct = native.factorize()
        if set(map(type, texts := distinct.tolist())) == {str}:
            return RepeatedTexts(texts, places)
    cells: list[Any] = series.to_list()
    if set(map(type, cells)) == {str}:
        return cells
    gaps = series.is_null().to_list()
    return [None if gap else _plain(cell) for cell, gap in zip(cells, gaps, strict=True)]


def _plain(cell: Any) -> Any:
    """A number of Python's own for one of numpy's, and a period's first day."""
    if type(cell) is str:
        return cell
    return cell.item() if isinstance(cell, np.generic) else getattr(cell, "start_time", cell)
