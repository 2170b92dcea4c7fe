"""Array types, and the check that named columns hold finite numbers."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from melo_engine.errors import InputError, quote, quote_all

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Columns = Mapping[str, ArrayLike]
"""Columns by name: a dict of arrays, or a data frame."""

INTERCEPT = "intercept"
LARGEST_VALUE = 1e100
"""Sums of squares of anything larger would overflow."""


def chosen(names: Iterable[str], flags: Mask) -> list[str]:
    return list(compress(names, flags.tolist()))


def row_norms(matrix: Floats) -> Floats:
    # einsum is slow to start, and vecdot slow on long strided rows.
    small = matrix.size < 10_000
    squares = np.vecdot(matrix, matrix) if small else np.einsum("ij,ij->i", matrix, matrix)
    return np.asarray(np.sqrt(squares))


def finite_array(values: ArrayLike, what: str) -> Floats:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "not_numeric", f"{what} must hold numbers, in rows of one length."
        ) from None
    flat = array.ravel("K")
    if not np.vdot(flat, flat) < LARGEST_VALUE**2:
        raise InputError(
            "not_finite",
            f"{what} has a gap, an infinite value or one near ±{LARGEST_VALUE:g} or beyond.",
        )
    return array


def symmetric_matrix(values: ArrayLike, size: int, what: str) -> Floats:
    """A covariance matrix as the caller gave it, checked for shape and symmetry."""
    matrix = finite_array(values, what)
    if matrix.shape != (size, size):
        raise InputError("invalid_covariance", f"{what} must have {size} rows of {size} numbers.")
    spread = np.sqrt(np.abs(matrix.diagonal()))
    if (
        matrix.diagonal().min() < 0
        or (abs(matrix - matrix.T) > 1e-6 * np.outer(spread, spread)).any()
    ):
        raise InputError(
            "invalid_covariance", f"{what} must be symmetric, with no negative variance."
        )
    return (matrix + matrix.T) / 2


def require_distinct(names: Sequence[str], remedy: str = "Give it one role.") -> None:
    if len(set(names)) == len(names):
        return
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise InputError("duplicate_role", f"{quote(name)} is used twice. {remedy}")
        seen.add(name)


def numeric_columns(data: Columns, names: Sequence[str]) -> list[Floats]:
    """The named columns as finite arrays of one length."""
    require_distinct(names)
    unknown = [name for name in names if name not in data]
    if unknown:
        raise InputError("unknown_column", f"The data has no column {quote_all(unknown)}.")
    columns = [finite_array(data[name], f"Column {quote(name)}") for name in names]
    for name, column in zip(names, columns, strict=True):
        if column.ndim != 1 or column.shape != columns[0].shape:
            raise InputError(
                "ragged_columns",
                f"Column {quote(name)} must be a flat list as long as {quote(names[0])}.",
            )
    return columns


def coefficient_names(regressors: Sequence[str], intercept: bool) -> list[str]:
    names = [INTERCEPT, *regressors] if intercept else list(regressors)
    if intercept and INTERCEPT in regressors:
        raise InputError(
            "duplicate_role",
            f"A column is named {quote(INTERCEPT)}, like the intercept that the model adds. "
            "Leave it out or rename it.",
        )
    if not names:
        raise InputError("invalid_request", "The model needs a regressor or an intercept.")
    return names


def require_rows(n_rows: int, needed: int) -> None:
    if n_rows < needed:
        raise InputError(
            "too_few_rows",
            f"This model needs at least {needed} complete rows, and the data has {n_rows}. "
            "Add rows or use fewer columns.",
        )
