"""Array types, and checks on arrays and their names."""

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from melo_engine.common.errors import InputError, quote
from melo_engine.common.fields import LARGEST_VALUE as LARGEST_VALUE

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

INTERCEPT = "intercept"


def chosen(names: Iterable[str], flags: Mask) -> list[str]:
    return list(compress(names, flags.tolist()))


def row_squares(matrix: Floats) -> Floats:
    # einsum is slow to start, and vecdot slow on long strided rows.
    small = matrix.size < 10_000
    squares: Floats = np.vecdot(matrix, matrix) if small else np.einsum("ij,ij->i", matrix, matrix)
    return squares


def row_norms(matrix: Floats) -> Floats:
    return np.sqrt(row_squares(matrix))


def number_array(values: ArrayLike, what: str) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "not_numeric", f"{what} must hold numbers, in rows of one length."
        ) from None


def is_moderate(array: Floats) -> bool:
    """Whether it has no gap, and nothing so large that sums of squares would overflow."""
    flat = array.ravel("K")
    return float(np.vdot(flat, flat)) < LARGEST_VALUE**2


def finite_array(values: ArrayLike, what: str) -> Floats:
    array = number_array(values, what)
    if not is_moderate(array):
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
    is_exact = not np.count_nonzero(matrix != matrix.T)
    spread = np.sqrt(np.abs(matrix.diagonal()))
    if np.count_nonzero(matrix.diagonal() < 0) or (
        not is_exact and (abs(matrix - matrix.T) > 1e-6 * np.outer(spread, spread)).any()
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
