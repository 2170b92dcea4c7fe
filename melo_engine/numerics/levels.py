"""The triangular factor of columns among which are many dummies of one categorical column, and
perhaps of its interactions with numbers.

Within each level those columns span only a constant and the numbers. Net of that span, the other
columns are orthogonal to them. So the rows reduce to a few for each level and a small triangle,
and the dummies are never made.

This is not `effects`, though both demean by level. Absorbed levels have no coefficients. These are
estimates like any other, with standard errors and covariances, so the factor must hold their rows
and the sandwich their scores. Their singletons stay, and no cluster nests them, as with any dummy.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from melo_engine.numerics.arrays import Floats, Integers, Mask, coefficient_names
from melo_engine.numerics.factor import ROUNDING, Factor, invert_upper, triangulate
from melo_engine.numerics.products import Scaled, Scattered


@dataclass(frozen=True)
class LevelTerm:
    """The categorical column itself, or its interaction with `amounts`."""

    positions: Integers
    """Of each level's column among the names, or −1 where it has none, as a base level hasn't."""
    amounts: Floats | None = None
    margin: int | None = None
    """The position of the column that is `amounts` in every level, if there is one."""


class LevelBasis:
    """For each term and level, a column that is zero in the other levels. With the rows' weights
    they are orthonormal, but for those that are zero since the terms before them leave nothing."""

    def __init__(self, codes: Integers, terms: Sequence[LevelTerm], weights: Floats | None) -> None:
        self.codes, self.n_levels, self._weights = codes, len(terms[0].positions), weights
        self.columns: list[Floats] = []
        """One for each term, which holds all its levels."""
        self.triangles = np.zeros((len(terms), len(terms), self.n_levels))
        """Each term's projection on each term's column, by level."""
        for place, term in enumerate(terms):
            left = np.ones(len(codes)) if term.amounts is None else term.amounts.copy()
            spanned = self.triangles[place, :place] = self.remove(left)
            length = np.sqrt(self._sums(left * left))
            length[length <= 10 * ROUNDING * np.linalg.norm(spanned, axis=0)] = 0
            self.triangles[place, place] = length
            self.columns.append(left / np.where(length > 0, length, np.inf)[codes])
        self.is_live: Mask = self.triangles.diagonal().T.ravel() > 0

    def remove(self, column: Floats) -> Floats:
        """Leaves the column's residuals in it, and gives its projection: (terms, levels)."""
        projection = np.zeros((len(self.columns), self.n_levels))
        # The second round removes what rounding left of a level's large mean.
        for _ in range(2):
            for total, basis in zip(projection, self.columns, strict=True):
                found = self._sums(column * basis)
                column -= basis * found[self.codes]
                total += found
        return projection

    def _sums(self, values: Floats) -> Floats:
        weighted = values if self._weights is None else values * self._weights
        return np.bincount(self.codes, weighted).astype(float, copy=False)


@dataclass(frozen=True)
class LevelFactor(Factor):
    """Its `columns` are those that the levels don't span, net of the levels."""

    codes: Integers
    bases: list[Floats]
    """`LevelBasis.columns`, times the roots of the weights."""
    is_live: Mask
    spanning: sparse.csc_array
    """On that basis: the intercept, the dummies and the margins, whose positions are `spanned`."""
    spanned: Integers
    projections: Floats
    """The same for the `others`, less their means."""
    others: Integers
    inner: Factor
    """Of `columns`."""

    @classmethod
    def with_levels(
        cls,
        names: Sequence[str],
        columns: Mapping[int, Floats],
        codes: Integers,
        terms: Sequence[LevelTerm],
        intercept: bool,
        weights: Floats | None,
    ) -> LevelFactor | None:
        """`columns` are the others, by position. The first term is the categorical column, which
        has a base level just when there is an intercept.

        None if the terms' own columns are too few to span each term in every level."""
        basis, start = LevelBasis(codes, terms, weights), int(intercept)
        spanning, spanned = _spanning(basis, terms, intercept)
        if len(spanned) < np.count_nonzero(basis.is_live):
            return None
        constant = basis.triangles[0].ravel()
        total, means, others = constant @ constant, np.zeros(len(names)), np.array([*columns], int)
        left = [column.copy() for column in columns.values()]
        projections = np.empty((len(constant), len(left)))
        for place, row in enumerate(left):
            if intercept:
                means[others[place]] = mean = np.average(row, weights=weights)
                row -= mean
            projections[:, place] = basis.remove(row).ravel()
        roots = None if weights is None else np.sqrt(weights)
        inner = Factor([], np.empty((0, 0)), [], np.empty(0), False, roots, ())
        if left:
            inner = Factor.of([names[at] for at in others], left, False, weights)
        reduced = np.zeros((len(constant) + len(others), len(names)), order="F")
        cells, own = spanning[:, start:].tocoo(), spanned[start:] - start
        reduced[cells.row, own[cells.col]] = cells.data
        if intercept:
            means[own] = constant @ spanning[:, start:] / total
            reduced[: basis.n_levels] -= np.outer(constant[: basis.n_levels], means)
        reduced[:, others] = np.vstack([projections, inner.upper])
        upper = np.pad(triangulate(reduced), (start, 0))
        upper *= np.copysign(1, upper.diagonal())[:, None]
        if intercept:
            upper[0] = math.sqrt(total) * np.append(1, means)
        return cls(
            names=coefficient_names(names, intercept),
            upper=upper,
            columns=inner.columns,
            means=means,
            intercept=intercept,
            roots=roots,
            net_of=(),
            codes=codes,
            bases=basis.columns if roots is None else [each * roots for each in basis.columns],
            is_live=basis.is_live,
            spanning=spanning,
            spanned=spanned,
            projections=projections,
            others=others + start,
            inner=inner,
        )

    def combine_into(self, *products: tuple[Floats, Floats]) -> None:
        self.inner.combine_into(*((weights[self.others], rows) for weights, rows in products))
        for weights, rows in products:
            own, rest = weights[self.spanned], weights[self.others]
            if self.intercept:
                own[0] += self.means[self.others - 1] @ rest
            self.add_rows(rows, self.spanning @ own + self.projections @ rest)

    def add_rows(self, rows: Floats, on_basis: Floats) -> None:
        for basis, by_level in zip(self.bases, np.split(on_basis, len(self.bases)), strict=True):
            part = by_level.take(self.codes, axis=0)
            part *= basis[:, None]
            rows += part

    def split(self, positions: Sequence[int]) -> LevelSplit:
        """For a regression on these columns: all that are `spanned`, and any of the others."""
        place_of = np.full(len(self.names), -1)
        place_of[positions] = np.arange(len(positions))
        (used,) = (place_of[self.others] >= 0).nonzero()
        kept, places = self.others[used], place_of[self.spanned]
        inverse = invert_upper(triangulate(self.inner.upper[:, used]))
        weights = np.zeros((len(self.others), len(used)))
        weights[used] = inverse
        solver = sparse.linalg.splu(self.spanning[self.is_live.nonzero()[0]].tocsc())
        from_basis = np.zeros((len(positions), len(used)))
        from_basis[place_of[kept]] = inverse
        from_basis[places] = -solver.solve(self.projections[self.is_live] @ weights)
        if self.intercept:
            from_basis[0] -= self.means[kept - 1] @ inverse
        return LevelSplit(self.inner.combine(weights), from_basis, places, solver, self)


def _spanning(
    basis: LevelBasis, terms: Sequence[LevelTerm], intercept: bool
) -> tuple[sparse.csc_array, Integers]:
    blocks, positions = [], []
    for term, triangle in zip(terms, basis.triangles, strict=True):
        by_level = sparse.vstack([sparse.diags_array(row) for row in triangle], "csc")
        margin = -1 if intercept and term.amounts is None else term.margin
        if margin is not None:
            blocks.append(sparse.csc_array(triangle.reshape(-1, 1)))
            positions.append(np.array([margin]))
        (levels,) = (term.positions >= 0).nonzero()
        blocks.append(by_level[:, levels])
        positions.append(term.positions[levels])
    return sparse.hstack(blocks, "csc"), np.concatenate(positions) + intercept


@dataclass(frozen=True)
class LevelSplit:
    """Least squares as a small regression in each level, and one on what those leave."""

    basis: Floats
    """Orthonormal, of the other regressors net of the levels."""
    from_basis: Floats
    """From a projection on `basis` to the coefficients."""
    places: Integers
    """Among the coefficients, of the columns that the levels span."""
    solver: sparse.linalg.SuperLU
    """From a projection on the levels' basis to those."""
    factor: LevelFactor

    def scattered(self, scale: Floats | float) -> list[Scattered]:
        """The levels' basis, with each row times its `scale`."""
        factor = self.factor
        count = len(factor.is_live) // len(factor.bases)
        return [Scattered(factor.codes, count, basis * scale) for basis in factor.bases]

    def scores(self, residuals: Floats) -> tuple[list[Scaled], list[Scattered]]:
        return [Scaled(self.basis, residuals)], self.scattered(residuals)

    def add_levels(self, coefficients: Floats, on_levels: Floats) -> None:
        """Adds what follows from projections on the levels' basis, a column for each."""
        coefficients[self.places] += self.solver.solve(on_levels[self.factor.is_live])

    def loadings(self, gradients: Floats) -> Floats:
        """Of gradients·coefficients on the levels' basis, a column for each."""
        found = np.zeros((len(self.factor.is_live), len(gradients)))
        found[self.factor.is_live] = self.solver.solve(gradients[:, self.places].T, "T")
        return found
