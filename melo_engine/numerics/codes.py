"""Rows that fall into groups."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from melo_engine.numerics.arrays import Floats, Integers


def distinct_whole(numbers: NDArray[Any]) -> tuple[Integers, NDArray[np.intp]]:
    """`np.unique` with its inverse for whole numbers, without a sort where they lie close."""
    places = numbers.astype(np.intp)
    if not len(places):
        return places, places
    low, high = int(places.min()), int(places.max())
    if high - low > 4 * len(places):
        return np.unique(places, return_inverse=True)
    if low:
        places -= low
    is_used = np.bincount(places) > 0
    if not is_used.all():
        places = (np.cumsum(is_used) - 1)[places]
    return np.flatnonzero(is_used) + low, places


def indicators(codes: Integers, count: int, values: Floats | None = None) -> sparse.csr_array:
    """Shape (rows, count): each row has its value, or a one, in the column of its code."""
    values = np.ones(len(codes)) if values is None else values
    starts = np.arange(len(codes) + 1, dtype=codes.dtype)
    return sparse.csr_array((values, codes, starts), shape=(len(codes), count))


def is_nested(levels: NDArray[Any], groups: NDArray[Any]) -> bool:
    """Whether the rows of each level, a code from 0, are all in one group."""
    places = levels.astype(np.intp)
    some_group = np.zeros(places.max() + 1, dtype=groups.dtype)
    some_group[places] = groups
    return bool((some_group[places] == groups).all())
