"""The log likelihood to the fourth order about the mode, which costs nothing per row at a draw.

With z a step in units of the mode's ellipsoid, and the features f = (z, each zᵢzⱼ for i ≤ j), it is
height + gradient·z + f′·form·f.
"""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from melo_engine.numerics.arrays import Floats
from melo_engine.posterior.families.interface import Likelihood
from melo_engine.posterior.likelihood.density import Ellipsoid

MOST_COEFFICIENTS = 30
"""The form grows with the fourth power of their number, and past this saves little."""
FEWEST_ROWS = 200
ROWS_PER_COEFFICIENT = 25
BLOCK_ROWS = 1024

Precision = TypeVar("Precision", np.float32, np.float64)


def is_worth_expanding(rows: int, size: int) -> bool:
    return size <= MOST_COEFFICIENTS and rows >= max(FEWEST_ROWS, ROWS_PER_COEFFICIENT * size)


def feature_count(size: int) -> int:
    return size * (size + 3) // 2


class Expansion:
    def __init__(self, likelihood: Likelihood, mode: Ellipsoid) -> None:
        self.likelihood, self.mode, self.size = likelihood, mode, len(mode.centre)
        self.whiten = np.linalg.inv(mode.root)
        size, count = self.size, feature_count(self.size)
        first, second = np.triu_indices(size)
        self.places = np.empty((size, size), np.intp)
        """Where each zᵢzⱼ is among the features."""
        self.places[first, second] = self.places[second, first] = np.arange(size, count)
        self.repeats = np.append(np.ones(size), np.where(first == second, 1, 2))
        """How often each feature occurs in the square of a sum."""
        self.height, self.rows, self.series, _ = likelihood.series(mode.centre)
        self.gradient = self.series[0] @ self.rows @ mode.root
        form = np.zeros((count, count))
        for block, steps in self._row_steps():
            form[:size, :size] += steps * self.series[1, block] @ steps.T
            # The higher terms are small, so single precision serves, at twice the speed.
            features = _with_pairs(steps.astype(np.float32))
            cube, fourth = self.series[2:, block].astype(np.float32)
            pairs = features[size:]
            scaled = np.empty_like(features)
            np.multiply(features[:size], cube, out=scaled[:size])
            np.multiply(pairs, fourth, out=scaled[size:])
            form[:, size:] += scaled @ pairs.T
        self.form = (form + form.T) / 2 * np.outer(self.repeats, self.repeats)

    def features(self, draws: Floats) -> Floats:
        """In shape (features, draws)."""
        return _with_pairs(self.whiten @ (draws - self.mode.centre).T)

    def evaluate(self, draws: Floats) -> tuple[Floats, Floats]:
        """The log likelihood at each draw, and two measures of how far out the draw is: its squared
        distance, and the size of the terms past the quadratic, which finds a skewed direction."""
        features, size = self.features(draws), self.size
        steps = features[:size]
        quadratic = np.einsum("in,in->n", steps, self.form[:size, :size] @ steps)
        whole = np.einsum("in,in->n", features, self.form @ features)
        remoteness = np.array([np.einsum("in,in->n", steps, steps), np.abs(whole - quadratic)])
        return self.height + self.gradient @ steps + whole, remoteness

    def score(self, draws: Floats) -> Floats:
        """The log likelihood's gradient in the coefficients, at each draw."""
        features, size = self.features(draws), self.size
        slopes = 2 * self.form @ features
        by_pair = (slopes * (2 / self.repeats)[:, None])[self.places]
        in_steps = slopes[:size] + np.einsum("ijn,jn->in", by_pair, features[:size])
        return np.asarray((in_steps.T + self.gradient) @ self.whiten)

    def by_row(self, jacobians: Floats) -> Floats:
        """From J with the features as α, to J with each row's log likelihood, on the last axis.

        A row's index moves by t, which is nearly normal with some variance v. So t³ and t⁴ are
        replaced by their regressions on t and t², which are 3vt and 6vt² and a constant.
        """
        found = np.empty((*jacobians.shape[:-1], len(self.rows)))
        jacobians, size = jacobians * self.repeats, self.size
        for block, steps in self._row_steps():
            linear, square, cube, fourth = self.series[:, block]
            features, variance = _with_pairs(steps), np.einsum("in,in->n", steps, steps)
            features[:size] *= linear + 3 * variance * cube
            features[size:] *= square + 6 * variance * fourth
            found[..., block] = jacobians @ features
        return found

    def _row_steps(self) -> Iterator[tuple[slice, Floats]]:
        for start in range(0, len(self.rows), BLOCK_ROWS):
            block = slice(start, start + BLOCK_ROWS)
            yield block, self.mode.root.T @ self.rows[block].T


def _with_pairs(steps: NDArray[Precision]) -> NDArray[Precision]:
    size = start = len(steps)
    features = np.empty((feature_count(size), steps.shape[1]), steps.dtype)
    features[:size] = steps
    for index in range(size):
        np.multiply(steps[index], steps[index:], out=features[start : start + size - index])
        start += size - index
    return features
