"""The triangular factor of columns among which are many dummies of one categorical column.

Net of their means in each level, the other columns are orthogonal to the dummies. So the rows
reduce to one for each level and a small triangle, and the dummies are never made.

This is not `effects`, though both demean by level. Absorbed levels have no coefficients. These are
estimates like any other, with standard errors and covariances, so the factor must hold their rows
and the sandwich their scores. Their singletons stay, and no cluster nests them, as with any dummy.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from melo_engine.numerics.arrays import Floats, Integers, coefficient_names
from melo_engine.numerics.factor import Factor, invert_upper, triangulate


@dataclass(frozen=True)
class Dummies:
    """A row's code is its dummy's place in `names`, or their number for the base level.

    There is a base level just when the model has an intercept."""

    names: Sequence[str]
    codes: Integers


@dataclass(frozen=True)
class LevelFactor(Factor):
    """Its `columns` are those that aren't dummies, net of the levels."""

    codes: Integers
    totals: Floats
    """Each level's weight."""
    level_means: Floats
    """Less `means`, in the shape (levels, columns after the intercept)."""
    dummies: Integers
    others: Integers
    """Positions among `names`."""
    inner: Factor
    """Of `columns`."""

    @classmethod
    def with_dummies(
        cls,
        names: Sequence[str],
        columns: Sequence[Floats],
        dummies: Dummies,
        intercept: bool,
        weights: Floats | None,
    ) -> "LevelFactor":
        """`columns` are those of `names` that are not among the dummies."""
        codes, start = dummies.codes, int(intercept)
        place_of = {name: place for place, name in enumerate(names)}
        own = np.array([place_of.pop(name) for name in dummies.names])
        others = np.array(list(place_of.values()))
        totals = np.bincount(codes, weights).astype(float)
        total, means = totals.sum(), np.zeros(len(names))
        level_means = np.zeros((len(totals), len(names)))
        level_means[np.arange(len(own)), own] = 1
        if intercept:
            means[own] = totals[:-1] / total
            level_means -= means
        left = np.array(columns)
        for place, row in zip(others, left, strict=True):
            if intercept:
                means[place] = np.average(row, weights=weights)
                row -= means[place]
            # The second round removes what rounding left of a level's large mean.
            for _ in range(2):
                found = np.bincount(codes, row if weights is None else row * weights) / totals
                row -= found[codes]
                level_means[:, place] += found
        inner = Factor.of(list(place_of), list(left), False, weights)
        reduced = np.zeros((len(totals) + len(others), len(names)), order="F")
        reduced[: len(totals)] = level_means * np.sqrt(totals)[:, None]
        reduced[len(totals) :, others] = inner.upper
        centred = triangulate(reduced)
        upper = np.zeros((start + len(names),) * 2)
        upper[start:, start:] = centred * np.copysign(1, centred.diagonal())[:, None]
        if intercept:
            upper[0] = math.sqrt(total) * np.append(1, means)
        return cls(
            names=coefficient_names(names, intercept),
            upper=upper,
            columns=inner.columns,
            means=means,
            intercept=intercept,
            roots=inner.roots,
            net_of=(),
            codes=codes,
            totals=totals,
            level_means=level_means,
            dummies=own + start,
            others=others + start,
            inner=inner,
        )

    def combine_into(self, *products: tuple[Floats, Floats]) -> None:
        self.inner.combine_into(*((weights[self.others], rows) for weights, rows in products))
        for weights, rows in products:
            by_level = self.level_means @ weights[int(self.intercept) :]
            if self.intercept:
                by_level += self.upper[0] @ weights / self.upper[0, 0]
            part = by_level[self.codes]
            rows += part if self.roots is None else part * self.roots[:, None]

    def split(self, positions: Sequence[int]) -> "LevelSplit":
        """For a regression on these columns: the intercept if any, all the dummies, and others."""
        start, place_of = int(self.intercept), np.full(len(self.names), -1)
        place_of[positions] = np.arange(len(positions))
        (used,) = (place_of[self.others] >= 0).nonzero()
        kept, places = self.others[used], place_of[self.dummies]
        inverse = invert_upper(triangulate(self.inner.upper[:, used]))
        weights = np.zeros((len(self.others), len(used)))
        weights[used] = inverse
        shifts = self.level_means[:, kept - start] @ inverse
        from_basis = np.zeros((len(positions), len(used)))
        from_basis[place_of[kept]] = inverse
        from_basis[places] = -shifts[: len(places)]
        from_base = np.zeros(len(positions))
        if self.intercept:
            from_base[0], from_base[places] = 1, -1
            from_basis -= np.outer(from_base, shifts[-1])
            from_basis[0] -= self.means[kept - start] @ inverse
        shares = (1 / self.totals)[self.codes]
        if self.roots is not None:
            shares *= self.roots
        return LevelSplit(self.inner.combine(weights), from_basis, shares, places, from_base, self)


@dataclass(frozen=True)
class LevelSplit:
    """Least squares as the levels' means, and a regression within the levels."""

    basis: Floats
    """Orthonormal, of the regressors net of the levels."""
    from_basis: Floats
    """From a projection on `basis` to the coefficients."""
    shares: Floats
    """Each row's part in its level's mean."""
    places: Integers
    """Of the dummies among the coefficients. A level's mean adds to its own."""
    from_base: Floats
    """From the base level's mean to the coefficients."""
    factor: LevelFactor

    @property
    def n_levels(self) -> int:
        return len(self.factor.totals)

    def row_weights(self, gradients: Floats) -> Floats:
        """Each row's weight in gradients·coefficients through its level's mean."""
        by_level = np.zeros((self.n_levels, len(gradients)))
        by_level[-1] = gradients @ self.from_base
        by_level[: len(self.places)] += gradients[:, self.places].T
        return np.asarray(by_level[self.factor.codes] * self.shares[:, None])

    def from_means(self, means: Floats) -> Floats:
        """From a row for each level to a row for each coefficient."""
        coefficients = np.outer(self.from_base, means[-1])
        coefficients[self.places] += means[: len(self.places)]
        return coefficients
