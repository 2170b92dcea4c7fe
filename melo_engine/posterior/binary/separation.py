"""Complete and quasi-complete separation, under which the likelihood has no maximum."""

import numpy as np
import scipy

from melo_engine.numerics.arrays import Floats

SCREENED_PER_COLUMN = 64


def is_separated(rows: Floats) -> bool:
    """Whether some β ≠ 0 has rows·β ≥ 0, for standardised rows signed by their outcomes.

    By Stiemke's theorem there is none exactly when positive weights make the rows sum to zero.
    """
    stride = len(rows) // (SCREENED_PER_COLUMN * rows.shape[1])
    if stride > 1:
        # Rows that span every direction and are not separated stay so whatever is added.
        few = rows[::stride]
        spans = np.linalg.eigvalsh(few.T @ few)[0] > 0.01 * len(few)
        if spans and _in_cone(few, -few.sum(axis=0)):
            return False
    return not _in_cone(rows, -rows.sum(axis=0))


def leaves_unbounded(rows: Floats, gradient: Floats) -> bool:
    """Whether gradient·β moves along some β with rows·β ≥ 0, by Farkas's lemma."""
    length = np.linalg.norm(gradient)
    return bool(0 < length < np.inf) and not all(
        _in_cone(rows, gradient / side) for side in (length, -length)
    )


def _in_cone(rows: Floats, vector: Floats) -> bool:
    _, remainder = scipy.optimize.nnls(rows.T, vector, maxiter=100 * rows.shape[1] + 100)
    return bool(remainder <= 1e-6)


def separating_columns(rows: Floats, intercept: bool) -> list[int]:
    """Every regressor that separates alone or, failing that, a minimal set that does."""
    base = [0] if intercept else []
    regressors = list(range(len(base), rows.shape[1]))
    if alone := [column for column in regressors if is_separated(rows[:, [*base, column]])]:
        return alone
    for column in list(regressors):
        rest = [other for other in regressors if other != column]
        if rest and is_separated(rows[:, base + rest]):
            regressors = rest
    return regressors
