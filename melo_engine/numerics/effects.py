"""The removal of fixed effects from columns, in memory that grows with the rows alone.

The factor with the most levels is eliminated exactly. Conjugate gradients solve for the others,
for all columns at once, and the answer is checked against the normal equations. They converge
slowly where few rows link the levels, as when workers move only to nearby firms. Just there a
sparse factor of the equations stays sparse, so it takes over as the preconditioner.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve, lapack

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
MOST_FILL, LARGE_FILL, LARGE_FACTOR = 60, 20, 20_000_000
"""How many times the equations' own size a sparse factor may take, and past so many cells."""
PATIENCE = 30
ROUND_STEPS, MOST_STEPS = 10, 5000
STEPS_PER_ROOT, FACTORED_STEPS = 4, 60
"""A first attempt ends if, at the rate of its last round, it would need so many more steps. The
first is times the root of the levels: n levels that take s steps cost about (n/s)³ to factor."""
FEW_LINKS, MOST_LINKS = 8, 50
"""How many other levels a level of the largest factor meets, on average over its meetings. With
few, the equations are quicker to form than to apply in parts. With more than most, too large."""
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
    def _others(self) -> _Others:
        return _Others(self._codes, self._totals, self._weights)


class _Others:
    """The normal equations of the smaller factors, net of the largest: B′B − B′A(A′A)⁻¹A′B."""

    def __init__(
        self, codes: Sequence[Integers], totals: list[Floats], weights: Floats | None
    ) -> None:
        self._largest, self._totals = totals[0], np.concatenate(totals[1:])
        self._inverses = 1 / self._totals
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
        attempts: list[tuple[Callable[[], Preconditioner | None], int | None]]
        budget = STEPS_PER_ROOT * math.isqrt(len(right))
        attempts = [(self._diagonal, budget), (self._large_factors, FACTORED_STEPS)]
        if len(right) <= DENSE_LEVELS:
            attempts = [(self._dense_factor, None)]
        attempts += [(self._diagonal, None), (self._all_factors, None)]
        effects = units * first_verified(
            (partial(self._conjugate_gradients, right, *each) for each in attempts),
            # The iteration updates its residuals, which can drift from the true ones.
            lambda found: bool((self._sizes(right - self._times(found)) <= VERIFIED).all()),
            "The removal of the fixed effects",
        )
        return [means - self._means(effects), *np.split(effects, self._starts[1:])]

    def _means(self, effects: Floats) -> Floats:
        return np.asarray(self._cross @ effects / self._largest[:, None])

    def _times(self, effects: Floats) -> Floats:
        return np.asarray(self._own @ effects - self._cross.T @ self._means(effects))

    @cached_property
    def _formed(self) -> sparse.csr_array | None:
        return self._equations(len(self._totals), FEW_LINKS)

    def _equations(self, size: int, most_links: int) -> sparse.csr_array | None:
        """Those of the first `size` levels, if they are sparse enough to form."""
        is_whole = size == len(self._totals)
        own = self._own if is_whole else self._own[:size, :size]
        cross = self._cross if is_whole else self._cross[:, :size]
        if np.square(np.diff(cross.indptr), dtype=float).sum() > most_links * cross.nnz:
            return None
        return own - cross.T.tocsr() @ (sparse.diags_array(1 / self._largest) @ cross)

    def _sizes(self, residuals: Floats) -> Floats:
        return np.asarray(np.sqrt(self._inverses @ residuals**2))

    def _diagonal(self) -> Preconditioner:
        return lambda residuals: residuals * self._inverses[:, None]

    def _dense_factor(self) -> Preconditioner:
        scale = np.sqrt(self._totals)[:, None]
        factor = cho_factor(self.scaled_gram + RIDGE * np.eye(len(scale)))
        return lambda residuals: cho_solve(factor, residuals / scale, check_finite=False) / scale

    def _large_factors(self) -> Preconditioner | None:
        """A small factor, such as the year, meets every level and would fill the equations."""
        edges = [*self._starts[1:], len(self._totals)]
        size = edges[np.count_nonzero(np.diff(edges) > DENSE_LEVELS)]
        equations = self._formed if size == len(self._totals) else None
        if equations is None and (equations := self._equations(size, MOST_LINKS)) is None:
            return None
        solve = _sparse_solver(equations + sparse.diags_array(RIDGE * self._totals[:size]))
        return lambda left: np.vstack([solve(left[:size]), left[size:] / self._totals[size:, None]])

    def _all_factors(self) -> Preconditioner:
        own, start = self._own + sparse.diags_array(RIDGE * self._totals), len(self._largest)
        blocks = [[sparse.diags_array(self._largest), self._cross], [self._cross.T, own]]
        solve = _sparse_solver(sparse.block_array(blocks, format="csr"))
        return lambda residuals: solve(np.pad(residuals, ((start, 0), (0, 0))))[start:]

    def _conjugate_gradients(
        self,
        residuals: Floats,
        preconditioner: Callable[[], Preconditioner | None],
        budget: int | None,
    ) -> Floats | None:
        """The equations are singular, so steps past convergence diverge: the best is kept."""
        if (precondition := preconditioner()) is None:
            return None
        width, formed = residuals.shape[1], self._formed if len(residuals) > DENSE_LEVELS else None
        # Each column is kept together, since numpy is slow to broadcast along a short axis.
        residuals = np.array(residuals, order="F")
        solution, best, direction, change = (np.zeros_like(residuals) for _ in range(4))
        least, idle, previous = np.full(width, np.inf), np.zeros(width), np.ones(width)
        worst = np.inf
        for count in range(MOST_STEPS):
            errors = self._sizes(residuals)
            better = errors < least
            for place in np.flatnonzero(better):
                best[:, place], least[place] = solution[:, place], errors[place]
            idle = np.where(better, 0, idle + 1)
            active = least > np.where(idle > PATIENCE, TOLERABLE, CONVERGED)
            if not active.any():
                return np.asarray(best)
            if budget and not count % ROUND_STEPS:
                before, worst = worst, least.max()
                if worst * (worst / before) ** (budget / ROUND_STEPS) > TOLERABLE:
                    return None
            descent = np.asfortranarray(precondition(residuals))
            descent[:, ~active] = 0
            progress = np.vecdot(descent.T, residuals.T)
            direction *= _quotient(progress, previous)
            direction += descent
            if formed is None:
                change[:] = self._times(direction)
            else:
                for place in np.flatnonzero(active):
                    change[:, place] = formed @ direction[:, place]
            step = _quotient(progress, np.vecdot(direction.T, change.T))
            solution += step * direction
            residuals -= step * change
            previous = progress
        return None


def _sparse_solver(matrix: sparse.csr_array) -> Preconditioner:
    """SuperLU's incomplete factor is exact until it reaches its fill, which bounds its cost."""
    factor = sparse.linalg.spilu(
        matrix.tocsc(),
        drop_tol=0,
        fill_factor=min(MOST_FILL, max(LARGE_FILL, LARGE_FACTOR / matrix.nnz)),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=4,
        options={"SymmetricMode": True},
    )
    return lambda residuals: np.asarray(factor.solve(residuals))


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
    """Rough seconds."""
    others = sum(levels) - max(levels, default=0)
    seconds = len(levels) * (n_rows * (n_columns + 4) * CELL + n_columns * CALL)
    if others > DENSE_LEVELS:
        return seconds * (len(levels) + 0.5)
    return seconds + (others**3 + 5 * n_rows * others) * MULTIPLICATION
