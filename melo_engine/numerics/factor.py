"""The triangular factor of a data matrix, and the naming of collinear columns."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.numerics.arrays import Floats, coefficient_names, row_norms

BLOCK_CELLS = 2**16
"""A block of this size stays in the processor's cache."""
FEW_CELLS = 4000
"""So few are copied into one array sooner than taken column by column."""
CHOLESKY_RECIPROCAL_CONDITION = 1e-7
"""Below this, Cholesky would keep fewer than nine digits, and QR takes over."""
COLLINEAR = 1e-8
NEGLIGIBLE_PART = 1e-6
"""A column with less than this share in a dependency is no part of it."""
ROUNDING = 1e-14
SMALLEST_SPREAD = 1e-100


def invert_upper(upper: Floats) -> Floats:
    if not upper.size:
        return upper
    inverse, singular = lapack.dtrtri(upper)
    if singular:
        raise np.linalg.LinAlgError("singular triangular matrix")
    return np.asarray(inverse)


def triangulate(matrix: Floats) -> Floats:
    """The square R of a QR decomposition, so that R′R = matrix′·matrix."""
    n_rows, n_columns = matrix.shape
    upper = np.zeros((n_columns, n_columns))
    if matrix.size:
        packed = lapack.dgeqrf(matrix, lwork=64 * n_columns)[0]
        upper[:n_rows] = _upper_part(packed[:n_columns])
    return upper


def orthonormalise(matrix: Floats) -> tuple[Floats, Floats]:
    """Q and R of a thin QR decomposition; on small matrices, far quicker than numpy's."""
    size, space = min(matrix.shape), 64 * matrix.shape[1]
    packed, reflectors = lapack.dgeqrf(matrix, lwork=space)[:2]
    basis = lapack.dorgqr(packed[:, :size], reflectors, lwork=space)[0]
    return basis, _upper_part(packed[:size])


def _upper_part(packed: Floats) -> Floats:
    for row in range(1, len(packed)):
        packed[row, :row] = 0
    return packed


def accurate_cholesky(gram: Floats, floor: float = CHOLESKY_RECIPROCAL_CONDITION) -> Floats | None:
    """The upper Cholesky factor, or None if the scaled matrix is too near singular."""
    scale = np.sqrt(gram.diagonal())
    if np.count_nonzero(scale > SMALLEST_SPREAD) < len(scale):
        return None
    shrink = np.reciprocal(scale)
    correlation = (gram * shrink).T
    correlation *= shrink
    norm = lapack.dlange("1", correlation)
    upper, failed = lapack.dpotrf(correlation, overwrite_a=True)
    if failed or not lapack.dpocon(upper, norm)[0] > floor:
        return None
    upper *= scale
    return np.asarray(upper)


def stacked_qr(blocks: Iterable[Floats], n_columns: int) -> Floats:
    upper: Floats = np.zeros((n_columns, n_columns))
    for block in blocks:
        upper = triangulate(np.vstack([upper, block]))
    return upper


def collinearity_tolerance(spread: Floats, mean: Floats | float) -> Floats:
    """A column that others explain but for this is dependent. Both are lengths over all rows."""
    return np.asarray(COLLINEAR * spread + SMALLEST_SPREAD + ROUNDING * np.abs(mean))


def first_dependency(upper: Floats, intercept: bool) -> list[int]:
    """The first set of columns that is linearly dependent, the intercept left out; or none.

    `upper` is their triangular factor, with the intercept first if there is one.
    """
    start = int(intercept)
    centred = upper[start:, start:]
    spread = row_norms(centred.T)
    tolerance = collinearity_tolerance(spread, upper[0, 1:] if intercept else 0.0)
    dependent = (np.abs(centred.diagonal()) <= tolerance).nonzero()[0]
    if not dependent.size:
        return []
    last = int(dependent[0])
    if spread[last] <= tolerance[last]:
        return [last + start]
    shares = invert_upper(centred[:last, :last]) @ centred[:last, last] * spread[:last]
    involved = np.flatnonzero(np.abs(shares) > NEGLIGIBLE_PART * spread[last])
    return [*(involved + start).tolist(), last + start]


@dataclass(frozen=True)
class Factor:
    """R of the QR decomposition of [1, columns], computed from centred data.

    With weights, each row is multiplied by the root of its own.
    """

    names: list[str]
    upper: Floats
    columns: Sequence[Floats] | Floats
    means: Floats
    intercept: bool
    roots: Floats | None
    """Of the rows' weights."""
    net_of: Sequence[str]
    """The fixed effects that were removed from the columns."""

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        columns: Sequence[Floats] | Floats,
        intercept: bool,
        weights: Floats | None = None,
        net_of: Sequence[str] = (),
    ) -> "Factor":
        width = len(columns)
        total, means, roots = float(len(columns[0])), np.zeros(width), None
        if weights is not None:
            total, roots = float(weights.sum()), np.sqrt(weights)
        if width * len(columns[0]) <= FEW_CELLS:
            columns = np.array(columns)
        if intercept and isinstance(columns, np.ndarray) and weights is None:
            means = columns.sum(axis=1) / total
        elif intercept:
            sums = map(np.add.reduce if weights is None else weights.dot, columns)
            means = np.array(list(sums)) / total
        gram = np.zeros((width, width))
        for block in _centred_blocks(columns, means, roots):
            gram += block.T @ block
        upper = accurate_cholesky(gram)
        if upper is None:
            upper = stacked_qr(_centred_blocks(columns, means, roots), width)
        if intercept:
            centred, upper = upper, np.zeros((width + 1, width + 1))
            upper[0, 0], upper[0, 1:] = math.sqrt(total), math.sqrt(total) * means
            upper[1:, 1:] = centred
        names = coefficient_names(names, intercept)
        return cls(names, upper, columns, means, intercept, roots, net_of)

    def combine(self, weights: Floats) -> Floats:
        """[1, columns]·weights, row by row, without the cancellation of a large mean."""
        rows = np.empty((len(self.columns[0]), weights.shape[1]))
        self.combine_into((weights, rows))
        return rows

    def combine_into(self, *products: tuple[Floats, Floats]) -> None:
        """`combine` for several pairs of weights and the rows to fill, in one pass."""
        matrices, start = [weights.copy() for weights, _ in products], 0
        for matrix in matrices if self.intercept else ():
            matrix[0] = self.upper[0] @ matrix / self.upper[0, 0]
        for block in _centred_blocks(self.columns, self.means, self.roots, self.intercept):
            for matrix, (_, rows) in zip(matrices, products, strict=True):
                np.matmul(block, matrix, out=rows[start : start + len(block)])
            start += len(block)

    def dependency(self, positions: Sequence[int] | None = None) -> list[str]:
        """Names of a dependent set among these columns, which start with the intercept if any."""
        if positions is None:
            positions, upper = range(len(self.names)), self.upper
        else:
            upper = triangulate(self.upper[:, positions])
        return [self.names[positions[i]] for i in first_dependency(upper, self.intercept)]

    def require_independent(
        self, positions: Sequence[int] | None = None, outcome: str | None = None
    ) -> None:
        """Refuse constant or collinear columns, and an outcome that they fit exactly."""
        names = self.dependency(positions)
        effects = f" and the fixed effects of {quote_all(self.net_of)}" if self.net_of else ""
        if len(names) == 1:
            raise InputError(
                "constant_column",
                f"Column {quote(names[0])} is constant, so it carries no information. "
                "Remove it, or send rows in which it varies.",
            )
        if names and names[-1] == outcome:
            raise InputError(
                "perfect_fit",
                f"{quote(outcome)} is fitted perfectly by {quote_all(names[:-1])}{effects}. With "
                "no noise there is nothing to estimate; check that it wasn't computed from them.",
            )
        if names:
            raise InputError(
                "collinear_columns",
                f"Columns {quote_all(names)} are collinear: each is an exact linear function of "
                f"the others{effects}. Remove one of them.",
            )


def _centred_blocks(
    columns: Sequence[Floats] | Floats, means: Floats, roots: Floats | None, ones: bool = False
) -> Iterator[Floats]:
    """Rows of centred data, after a column of `ones` if asked, in one reused buffer."""
    n_rows, width = len(columns[0]), len(columns)
    step = min(n_rows, max(BLOCK_CELLS // width, 4 * width))
    buffer = np.empty((ones + width, step))
    for start in range(0, n_rows, step):
        block = buffer[:, : n_rows - start]
        if ones:
            block[0] = 1
        if isinstance(columns, np.ndarray):
            np.subtract(columns[:, start : start + step], means[:, None], out=block[ones:])
        else:
            for target, column, mean in zip(block[ones:], columns, means.tolist(), strict=True):
                np.subtract(column[start : start + step], mean, out=target)
        if roots is not None:
            block *= roots[start : start + step]
        yield block.T
