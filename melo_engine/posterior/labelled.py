"""Another program's estimates, which may come as a pandas Series or a frame."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from melo_engine.common.errors import InputError, quote_all
from melo_engine.numerics.arrays import number_array, require_distinct


def by_name(values: Any, field: str, code: str) -> dict[str, Any]:
    """Of a mapping or a Series."""
    if not hasattr(values, "keys"):
        raise InputError(code, f"`{field}` is {{name: value}}, or a Series with the names.")
    pairs = [(str(name), value) for name, value in values.items()]
    require_distinct([name for name, _ in pairs], f"Give each entry of `{field}` its own name.")
    return dict(pairs)


def in_order(matrix: Any, names: list[str], field: str) -> ArrayLike:
    """A frame's rows and columns for these names. Anything else is returned as it is.

    A frame with other labels is taken in its own order, if no label that it shares says otherwise.
    """
    if not hasattr(matrix, "columns"):
        return cast(ArrayLike, matrix)
    columns = list(map(str, getattr(matrix, "column_names", matrix.columns)))
    rows = list(map(str, getattr(matrix, "index", columns)))
    if set(rows).isdisjoint(names):
        rows = columns
    elif set(columns).isdisjoint(names):
        columns = rows
    values = number_array(matrix, field)
    if values.shape != (len(rows), len(columns)):
        return values
    return values[np.ix_(_places(rows, names, field), _places(columns, names, field))]


def _places(labels: list[str], names: list[str], field: str) -> list[int]:
    places = {label: place for place, label in enumerate(labels)}
    require_distinct(labels, f"Give each row and column of `{field}` its own label.")
    if not (absent := [name for name in names if name not in places]):
        return [places[name] for name in names]
    if len(labels) == len(names) and all(places.get(n, at) == at for at, n in enumerate(names)):
        return list(range(len(names)))
    raise InputError("invalid_covariance", f"`{field}` lacks an entry for {quote_all(absent)}.")
