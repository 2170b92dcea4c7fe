"""Which columns of a matrix are linear functions of the columns before them."""

import numpy as np
from scipy.linalg import solve_triangular

from melo_engine.numerics.arrays import Floats, Integers, row_norms
from melo_engine.numerics.factor import NEGLIGIBLE_PART, collinearity_tolerance

BLOCK_COLUMNS = 64


def dependent_columns(upper: Floats, intercept: bool) -> tuple[Integers, Floats]:
    """Their positions, and a column of weights for each on all the independent columns.

    `upper` is the triangular factor, with the intercept first if there is one. Its diagonal shows
    only the first dependent column, so Gram–Schmidt goes through the rest.
    """
    start = int(intercept)
    centred = upper[start:, start:]
    size, spread = len(centred), row_norms(centred.T)
    tolerance = collinearity_tolerance(spread, upper[0, 1:] if intercept else 0.0)
    basis, kept = np.empty((size, size)), list[int]()
    for first in range(0, size, BLOCK_COLUMNS):
        done = len(kept)
        block = _net_of(basis[:done], centred[:, first : first + BLOCK_COLUMNS])
        for place, column in enumerate(block.T, first):
            left = _net_of(basis[done : len(kept)], column)
            if (length := np.linalg.norm(left)) > tolerance[place]:
                basis[len(kept)] = left / length
                kept.append(place)
    dependent = np.setdiff1d(np.arange(size), kept)
    weights, projected = np.zeros((size, len(dependent))), basis[: len(kept)] @ centred
    weights[kept] = solve_triangular(projected[:, kept], projected[:, dependent])
    noise = NEGLIGIBLE_PART * spread[dependent] + tolerance[dependent]
    weights[np.abs(weights) * spread[:, None] <= noise] = 0
    if intercept:
        means = upper[0, 1:]
        constant = means[dependent] - means @ weights
        scale = np.abs(means[dependent]) + np.abs(means) @ np.abs(weights)
        constant[np.abs(constant) <= NEGLIGIBLE_PART * scale] = 0
        weights = np.vstack([constant / upper[0, 0], weights])
    return dependent + start, weights


def _net_of(basis: Floats, columns: Floats) -> Floats:
    """The second round removes what rounding left."""
    for _ in range(2):
        columns = columns - basis.T @ (basis @ columns)
    return columns
