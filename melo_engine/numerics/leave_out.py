"""The residuals that each group of rows has in a least-squares fit to all the other groups."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.numerics.work import CELL, MULTIPLICATION

SINGULAR = 1e-8
"""Where less than this share of a direction lies outside a group, only that group identifies it."""
BATCH_CELLS = 2**18
PADDING = 1.3
"""Groups are solved together if their sizes are within this factor."""


class LeaveOut(NamedTuple):
    residuals: Floats
    unidentified: Floats
    """In the basis's coordinates, a row for each direction that only one group identifies, such as
    its own dummy. Those stay as they were fitted."""
    n_unidentified: Floats
    """How many of those each group has."""


def leave_out(parts: Sequence[Floats], residuals: Floats, codes: Integers) -> LeaveOut:
    """(I − H)⁻¹e in each group, where H is its block of the hat matrix. Side by side, `parts` are
    an orthonormal basis, and `codes` run from 0. `residuals` may have several columns."""
    shape, residuals = residuals.shape, np.ascontiguousarray(residuals.reshape(len(codes), -1))
    found, width = np.empty(residuals.shape), sum(part.shape[1] for part in parts)
    counts = np.zeros(codes.max() + 1)
    parts, unidentified = list(map(np.ascontiguousarray, parts)), [np.empty((0, width))]
    if not width:
        return LeaveOut(residuals.reshape(shape), unidentified[0], counts)
    for rows, is_real in _batches(codes, width):
        *taken, errors = (part.take(rows, axis=0) for part in (*parts, residuals))
        blocks = taken[0] if len(taken) == 1 else np.concatenate(taken, axis=2)
        blocks[~is_real] = errors[~is_real] = 0
        turned = blocks.swapaxes(1, 2)
        if rows.shape[1] <= width:
            errors, groups, directions = _solve(blocks @ turned, errors)
            if len(groups):
                pairs = zip(groups, directions, strict=True)
                unidentified.append(np.array([each @ blocks[group] for group, each in pairs]))
        else:
            moves, groups, directions = _solve(turned @ blocks, turned @ errors)
            errors += blocks @ moves
            unidentified.append(directions)
        np.add.at(counts, codes[rows[groups, 0]], 1)
        found[rows[is_real]] = errors[is_real]
    return LeaveOut(found.reshape(shape), np.concatenate(unidentified), counts)


def leave_out_work(n_rows: int, width: int, n_groups: int) -> float:
    """Rough seconds, if every group is as large as the average."""
    side = min(width, n_rows / n_groups)
    solves = (n_groups + 20 * min(n_groups, width)) * side**3
    return n_rows * (10 + width) * CELL + (2 * n_rows * width * side + solves) * MULTIPLICATION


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


def _solve(hats: Floats, right: Floats) -> tuple[Floats, Integers, Floats]:
    """(I − hat)⁺·right for each of a stack; then the null vectors' places in it, and those."""
    size = hats.shape[1]
    rest = np.eye(size) - hats
    places, null = np.empty(0, np.intp), np.empty((0, size))
    if len(doubtful := np.flatnonzero(np.trace(hats, axis1=1, axis2=2) > 0.99)):
        shares, directions = np.linalg.eigh(rest[doubtful])
        turned, is_null = directions.swapaxes(1, 2), shares <= SINGULAR
        places, null = doubtful[is_null.nonzero()[0]], turned[is_null]
        inverses = np.where(is_null, 0, 1 / np.maximum(shares, SINGULAR))[..., None]
        right = right.copy()
        right[doubtful] = directions @ (inverses * (turned @ right[doubtful]))
        rest[doubtful] = np.eye(size)
    return np.asarray(np.linalg.solve(rest, right)), places, null
