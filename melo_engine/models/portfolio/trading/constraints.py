"""The kinds of block that a trading program's constraints are made of.

Every block holds its limits for many accounts, one to a row, and indexing it picks accounts.
"""

from dataclasses import dataclass

import numpy as np

from melo_engine.numerics.arrays import Floats, Integers, Mask

Selection = slice | Integers | Mask


@dataclass(frozen=True)
class Box:
    """lower ≤ w ≤ upper, in shape (accounts, assets)."""

    lower: Floats
    upper: Floats

    def __getitem__(self, accounts: Selection) -> "Box":
        return Box(self.lower[accounts], self.upper[accounts])

    def __and__(self, other: "Box") -> "Box":
        return Box(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper))

    def clip(self, weights: Floats) -> Floats:
        return np.minimum(np.maximum(weights, self.lower), self.upper)

    def violations(self, weights: Floats) -> Floats:
        return np.maximum(np.maximum(self.lower - weights, weights - self.upper), 0)


@dataclass(frozen=True)
class Sums:
    """rows·w ≥ floors. The accounts share the rows; a floor of −∞ exempts an account."""

    rows: Floats
    floors: Floats

    def __getitem__(self, accounts: Selection) -> "Sums":
        return Sums(self.rows, self.floors[accounts])

    def __and__(self, other: "Sums") -> "Sums":
        return Sums(np.vstack([self.rows, other.rows]), np.hstack([self.floors, other.floors]))

    @property
    def size(self) -> int:
        return len(self.rows)

    def slacks(self, weights: Floats) -> Floats:
        return np.asarray(weights @ self.rows.T - self.floors)


@dataclass(frozen=True)
class AbsoluteSum:
    """Σ|w − centre| ≤ cap: turnover about the holdings, or leverage about zero."""

    centre: Floats
    cap: Floats
    """In shape (accounts, 1)."""
    size = 1

    def __getitem__(self, accounts: Selection) -> "AbsoluteSum":
        return AbsoluteSum(self.centre[accounts], self.cap[accounts])

    def total(self, weights: Floats) -> Floats:
        return np.asarray(np.abs(weights - self.centre).sum(axis=1, keepdims=True))

    def slacks(self, weights: Floats) -> Floats:
        return self.cap - self.total(weights)
