"""The removal of fixed effects from columns, in memory that grows with the rows alone.

The factor with the most levels is eliminated exactly. Conjugate gradients solve for the others,
for all columns at once, and the answer is checked against the normal equations.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve, lapack
from scipy.sparse.linalg import spilu

from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.numerics.factor import BLOCK_CELLS, ROUNDING
from melo_engine.numerics.solvers.checked import first_verified
from melo_engine.numerics.work import CALL, CELL, MULTIPLICATION

DENSE_LEVELS = 1000
"""Up to this many levels outside the largest factor, their equations are factored."""
RIDGE = 1e-10
"""Makes the preconditioner regular. It doesn't bias the solution."""
CONVERGED, TOLERABLE = 1e-12, 1e-10
"""Shares of a column's spread. The second is enough once rounding stops all progress."""
VERIFIED = 1e-9
"""The share that an answer may leave in the normal equations, when they are computed afresh."""
MOST_FILL = 20
"""How many times the equations' own size a sparse factor may take."""
PATIENCE = 30
MOST_STEPS, USUAL_STEPS = 5000, 100
ABSORBED = 1e-7
"""A column that keeps less than this share of its spread is left as zeros."""
SPARSE_PRODUCT = 100
"""The cost of a multiplication in a sparse product, beside one in a dense product."""

Preconditioner = Callable[[Floats], Floats]


class Effects:
    """Factors whose codes run from 0 with no level unused."""

    def __init__(self, factors: Sequence[Floats | Integers], weights: Floats | None) -> None:
        codes = (np.asarray(factor, dtype=np.intp) for factor in factors)
        self._codes = sorted(codes, key=lambda each: -each.max())
        self._weights = weights
        self._totals = [np.bincount(each, weights).astype(float) for each in self._codes]

    @cached_property
    def degrees(self) -> int:
        """The rank of all the dummies. With over two large factors it may be overstated: each
        loses only the most levels that a single larger one makes redundant."""
        sizes = list(map(len, self._totals))
        if len(sizes) > 2 and sum(sizes[1:]) <= DENSE_LEVELS:
            plain = self if self._weights is None else Effects(self._codes, None)
            gram = plain._others.scaled_gram
            rank = lapack.dpstrf(gram, tol=RIDGE)[2] if gram.diagonal().max() > RIDGE else 0
            return sizes[0] + int(rank)
        redundant = (
            max(_components(larger, codes) for larger in self._codes[:place])
            for place, codes in enumerate(self._codes[1:], start=1)
        )
        return sum(sizes) - sum(redundant)

    def remove(self, columns: Sequence[Floats] | Floats) -> Floats:
        """The residuals of weighted least squares on the effects, shape (columns, rows)."""
        left, weights = np.empty((len(columns), len(self._codes[0]))), self._weights
        total = self._totals[0].sum()
        means, spreads = np.empty((2, len(left)))
        sums = [np.empty((len(totals), len(left))) for totals in self._totals]
        for place, (row, column) in enumerate(zip(left, columns, strict=True)):
            means[place] = (column.sum() if weights is None else column @ weights) / total
            np.subtract(column, means[place], out=row)
            weighted = row if weights is None else row * weights
            spreads[place] = np.sqrt(weighted @ row)
            for codes, by_level in zip(self._codes, sums, strict=True):
                by_level[:, place] = np.bincount(codes, weighted)
        effects = [sums[0] / self._totals[0][:, None]]
        if len(sums) > 1:
            effects = self._others.solve(effects[0], np.vstack(sums[1:]), spreads)
        noise = ABSORBED * spreads + ROUNDING * np.abs(means) * np.sqrt(total)
        for place, row in enumerate(left):
            for codes, by_level in zip(self._codes, effects, strict=True):
                row -= by_level[:, place].take(codes, mode="clip")
            if np.sqrt((row if weights is None else row * weights) @ row) <= noise[place]:
                row[:] = 0
        return left

    @cached_property
    def _others(self) -> "_Others":
        return _Others(self._codes, self._totals, self._weights)


class _Others:
    """The normal equations of the smaller factors, net of the largest: B′B − B′A(A′A)⁻¹A′B."""

    def __init__(
        self, codes: Sequence[Integers], totals: list[Floats], weights: Floats | None
    ) -> None:
        self._largest, self._totals = totals[0], np.concatenate(totals[1:])
        self._starts = np.cumsum([0, *map(len, totals[1:-1])])
        size, count = len(self._totals), len(codes) - 1
        places = [each + start for each, start in zip(codes[1:], self._starts, strict=True)]
        cells = np.ones(len(codes[0])) if weights is None else weights
        self._cross = sparse.csr_array(
            (np.tile(cells, count), (np.tile(codes[0], count), np.concatenate(places))),
            shape=(len(self._largest), size),
        )
        self._own = sparse.diags_array(self._totals).tocsr()
        for later, rows in enumerate(places):
            for columns in places[:later]:
                pairs = sparse.csr_array((cells, (rows, columns)), shape=(size, size))
                self._own = self._own + pairs + pairs.T

    @cached_property
    def scaled_gram(self) -> Floats:
        """The equations as a dense matrix, each level in units of its own weight."""
        cross, size = self._cross.copy(), len(self._totals)
        counts = np.diff(cross.indptr)
        cross.data /= np.repeat(np.sqrt(self._largest), counts)
        gram = self._own.toarray()
        if SPARSE_PRODUCT * np.square(counts, dtype=float).sum() < len(counts) * size**2:
            gram -= (cross.T.tocsr() @ cross).toarray()
        else:
            step = 16 * BLOCK_CELLS // size
            for start in range(0, len(counts), step):
                block = cross[start : start + step].toarray()
                gram -= block.T @ block
        scale = np.sqrt(self._totals)
        return np.asarray(gram / scale / scale[:, None])

    def solve(self, means: Floats, sums: Floats, spreads: Floats) -> list[Floats]:
        """Each factor's effects, from the columns' means by the largest and sums by the others."""
        units = np.where(spreads > 0, spreads, 1)
        right = (sums - self._cross.T @ means) / units
        preconditioners = [self._diagonal, self._sparse_factor]
        if len(right) <= DENSE_LEVELS:
            preconditioners.insert(0, self._dense_factor)
        effects = units * first_verified(
            (partial(self._conjugate_gradients, right, each) for each in preconditioners),
            # The iteration updates its residuals, which can drift from the true ones.
            lambda found: bool((self._sizes(right - self._times(found)) <= VERIFIED).all()),
            "The removal of the fixed effects",
        )
        return [means - self._means(effects), *np.split(effects, self._starts[1:])]

    def _means(self, effects: Floats) -> Floats:
        return np.asarray(self._cross @ effects / self._largest[:, None])

    def _times(self, effects: Floats) -> Floats:
        return np.asarray(self._own @ effects - self._cross.T @ self._means(effects))

    def _sizes(self, residuals: Floats) -> Floats:
        return np.asarray(np.sqrt((1 / self._totals) @ residuals**2))

    def _diagonal(self) -> Preconditioner:
        return lambda residuals: residuals / self._totals[:, None]

    def _dense_factor(self) -> Preconditioner:
        scale = np.sqrt(self._totals)[:, None]
        factor = cho_factor(self.scaled_gram + RIDGE * np.eye(len(scale)))
        return lambda residuals: cho_solve(factor, residuals / scale, check_finite=False) / scale

    def _sparse_factor(self) -> Preconditioner:
        """Of all the factors' equations. Iteration is slow where few rows link the levels, and
        just there the factor stays sparse."""
        own = self._own + sparse.diags_array(RIDGE * self._totals)
        blocks = [[sparse.diags_array(self._largest), self._cross], [self._cross.T, own]]
        factor = spilu(
            sparse.block_array(blocks, format="csc"),
            drop_tol=0,
            fill_factor=MOST_FILL,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
        )
        start = len(self._largest)
        return lambda residuals: factor.solve(np.pad(residuals, ((start, 0), (0, 0))))[start:]

    def _conjugate_gradients(
        self, residuals: Floats, preconditioner: Callable[[], Preconditioner]
    ) -> Floats | None:
        """The equations are singular, so steps past convergence diverge: the best is kept."""
        precondition, width = preconditioner(), residuals.shape[1]
        solution, best, direction = np.zeros((3, *residuals.shape))
        least, idle, previous = np.full(width, np.inf), np.zeros(width), np.ones(width)
        for _ in range(MOST_STEPS):
            errors = self._sizes(residuals)
            better = errors < least
            best[:, better], least[better] = solution[:, better], errors[better]
            idle = np.where(better, 0, idle + 1)
            active = least > np.where(idle > PATIENCE, TOLERABLE, CONVERGED)
            if not active.any():
                return np.asarray(best)
            descent = precondition(residuals) * active
            progress = np.einsum("ij,ij->j", descent, residuals)
            direction = descent + direction * _quotient(progress, previous)
            change = self._times(direction)
            step = _quotient(progress, np.einsum("ij,ij->j", direction, change))
            solution, residuals = solution + step * direction, residuals - step * change
            previous = progress
        return None


def _quotient(top: Floats, bottom: Floats) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0))


def _components(first: Integers, second: Integers) -> int:
    """How many groups of levels no row links. Each has one redundant dummy."""
    # Levels of the second are linked through one that stands for each level of the first.
    partner, size = np.empty(first.max() + 1, dtype=np.intp), second.max() + 1
    partner[first] = second
    links = sparse.coo_array((np.ones(len(first)), (partner[first], second)), shape=(size, size))
    graph = sparse.csr_array(links.toarray()) if size**2 < len(first) else links
    return int(sparse.csgraph.connected_components(graph, directed=False, return_labels=False))


def removal_work(n_rows: int, n_columns: int, levels: Sequence[int]) -> float:
    """Rough seconds, unless few rows link over `DENSE_LEVELS` levels."""
    others = sum(levels) - max(levels, default=0)
    seconds = len(levels) * (n_rows * (n_columns + 4) * CELL + n_columns * CALL)
    if others > DENSE_LEVELS:
        return seconds * (1 + USUAL_STEPS / 10)
    return seconds + (others**3 + 5 * n_rows * others) * MULTIPLICATION
