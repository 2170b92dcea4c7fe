"""The residuals that each group of rows has in a least-squares fit to all the other groups."""

from collections.abc import Iterator

import numpy as np

from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.numerics.work import CELL, MULTIPLICATION

SINGULAR = 1e-8
"""Where less than this share of a direction lies outside a group, only that group identifies it."""
BATCH_CELLS = 2**18
PADDING = 1.3
"""Groups are solved together if their sizes are within this factor."""


def leave_out_residuals(basis: Floats, residuals: Floats, codes: Integers) -> Floats:
    """(I − H)⁻¹e in each group, where H is its block of the hat matrix (MacKinnon, Nielsen and
    Webb, 2023). `basis` has orthonormal columns, and `codes` run from 0.

    What only one group identifies, such as its own dummy, stays as it was fitted.
    """
    found, width = np.empty(len(residuals)), basis.shape[1]
    basis = np.ascontiguousarray(basis)
    for rows, is_real in _batches(codes, width):
        blocks, errors = basis.take(rows, axis=0), residuals[rows][..., None]
        blocks[~is_real] = errors[~is_real] = 0
        turned = blocks.swapaxes(1, 2)
        if rows.shape[1] <= width:
            errors = _solve(blocks @ turned, errors)
        else:
            errors += blocks @ _solve(turned @ blocks, turned @ errors)
        found[rows[is_real]] = errors[is_real, 0]
    return found


def leave_out_work(n_rows: int, width: int, n_groups: int) -> float:
    """Rough seconds, if every group is as large as the average."""
    side = min(width, n_rows / n_groups)
    solves = (n_groups + 20 * min(n_groups, width)) * side**3
    return n_rows * (10 + 2 * width) * CELL + (2 * n_rows * width * side + solves) * MULTIPLICATION


def _batches(codes: Integers, width: int) -> Iterator[tuple[Integers, np.ndarray]]:
    """Groups of similar size: their rows, shape (groups, largest), and which are no padding."""
    sizes = np.bincount(codes)
    # numpy sorts short integers by radix, in linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(len(sizes))), kind="stable")
    starts = sizes.cumsum() - sizes
    is_small = len(sizes) * sizes.max() * width <= BATCH_CELLS // 8
    classes = np.zeros_like(sizes) if is_small else (np.log(sizes) / np.log(PADDING)).astype(int)
    for size_class in np.flatnonzero(np.bincount(classes)):
        alike = np.flatnonzero(classes == size_class)
        places = np.arange(sizes[alike].max())
        step = max(1, BATCH_CELLS // (len(places) * width))
        for first in range(0, len(alike), step):
            groups = alike[first : first + step, None]
            yield order.take(starts[groups] + places, mode="clip"), places < sizes[groups]


def _solve(hats: Floats, right: Floats) -> Floats:
    """(I − hat)⁺·right for each of a stack."""
    rest = np.eye(hats.shape[1]) - hats
    if len(doubtful := np.flatnonzero(np.trace(hats, axis1=1, axis2=2) > 0.99)):
        shares, directions = np.linalg.eigh(rest[doubtful])
        inverses = np.where(shares > SINGULAR, 1 / np.maximum(shares, SINGULAR), 0)[..., None]
        right = right.copy()
        right[doubtful] = directions @ (inverses * (directions.swapaxes(1, 2) @ right[doubtful]))
        rest[doubtful] = np.eye(hats.shape[1])
    return np.asarray(np.linalg.solve(rest, right))
