"""Matrices with a row for each row of data, kept as their factors since they may be huge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.numerics.codes import indicators


@dataclass(frozen=True)
class Scaled:
    """Dense columns, with each row multiplied by its `scale`."""

    columns: Floats
    scale: Floats | None = None


def side_by_side(parts: Sequence[Scaled]) -> Floats:
    joined = np.empty((sum(part.columns.shape[1] for part in parts), len(parts[0].columns)))
    start = 0
    for part in parts:
        own = joined[start : (start := start + part.columns.shape[1])]
        np.multiply(part.columns.T, 1.0 if part.scale is None else part.scale, out=own)
    return joined.T


@dataclass(frozen=True)
class Scattered:
    """`width` columns, of which a row fills only that of its code."""

    codes: Integers
    width: int
    values: Floats

    def formed(self) -> sparse.csr_array:
        return indicators(self.codes, self.width, self.values)


def all_formed(parts: Sequence[Scattered]) -> sparse.csr_array:
    return sparse.hstack([part.formed() for part in parts], "csr")


@dataclass(frozen=True)
class Product:
    """The sum of each of `bases` times its `loadings`, and the same for any `scattered` ones."""

    bases: Sequence[Floats]
    loadings: Sequence[Floats]
    scattered: tuple[sparse.csr_array, Floats] | None = None
    orthonormal: bool = False
    """Whether the bases, side by side, are so, and nothing is scattered."""

    @property
    def width(self) -> int:
        return int(self.loadings[0].shape[1])

    def only(self, columns: list[int]) -> Product:
        scattered = self.scattered and (self.scattered[0], self.scattered[1][:, columns])
        return Product(self.bases, [each[:, columns] for each in self.loadings], scattered)

    def block(self, rows: slice, columns: slice) -> Floats:
        # Stacked as rows, since numpy is slow to copy a few columns at a time.
        bases = np.empty((sum(map(len, self.loadings)), len(self.bases[0][rows])))
        np.concatenate([basis[rows].T for basis in self.bases], out=bases)
        block: Floats = bases.T @ np.vstack(self.loadings)[:, columns]
        if self.scattered:
            block += self.scattered[0][rows] @ self.scattered[1][:, columns]
        return block


def centred_root(dense: Floats, wide: sparse.csr_array, shares: Floats) -> Floats:
    """A square R whose R′R is the cross-product of [dense, wide], net of the column `shares`."""
    cross = wide.T @ dense
    gram = np.block([[dense.T @ dense, cross.T], [cross, (wide.T @ wide).toarray()]])
    totals = np.append(shares @ dense, wide.T @ shares)
    scale = np.sqrt(gram.diagonal())
    scale[scale == 0] = 1
    gram -= np.outer(totals, totals / (shares @ shares))
    gram /= np.outer(scale, scale)
    if not np.isfinite(gram).all():
        return np.full_like(gram, np.nan)
    upper, pivots, rank, _ = lapack.dpstrf(gram)
    upper[rank:] = 0
    return np.asarray(np.triu(upper)[:, np.argsort(pivots)] * scale)
