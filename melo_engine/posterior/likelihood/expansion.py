"""The log likelihood to the fourth order about the mode, which costs nothing per row at a draw.

With z a step in units of the mode's ellipsoid, and the features f = (z, each zᵢzⱼ for i ≤ j), it is
height + gradient·z + f′·form·f. With many coefficients the form leaves out the fourth-order terms,
whose part that matters is quadratic.
"""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from melo_engine.numerics.arrays import Floats, row_norms
from melo_engine.posterior.families.interface import Likelihood
from melo_engine.posterior.likelihood.density import Ellipsoid

MOST_COEFFICIENTS = 100
MOST_QUARTIC = 30
"""The whole form grows with the fourth power of the coefficients' number."""
FEWEST_ROWS = 200
ROWS_PER_COEFFICIENT = 25
BLOCK_ROWS = 1024
MOST_FEATURE_CELLS = 2**19

Precision = TypeVar("Precision", np.float32, np.float64)


def is_worth_expanding(rows: int, size: int) -> bool:
    return size <= MOST_COEFFICIENTS and rows >= max(FEWEST_ROWS, ROWS_PER_COEFFICIENT * size)


def feature_count(size: int) -> int:
    return size * (size + 3) // 2


def form_height(size: int) -> int:
    """How many of the form's rows are kept."""
    return feature_count(size) if size <= MOST_QUARTIC else size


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
        self.height, self.rows, self.series, self.starts = likelihood.series(mode.centre)
        self.gradient = self.series[0] @ self.rows @ mode.root
        self.n_features, self.depth = count, form_height(size)
        self.form = np.zeros((self.depth, count))
        for block, steps in self._row_steps():
            self._add_rows(block, steps)
        self.form *= np.outer(self.repeats[: self.depth], self.repeats)

    def _add_rows(self, block: slice, steps: Floats) -> None:
        size, square = self.size, self.series[1, block]
        # The higher terms are small, so single precision serves, at twice the speed.
        features = _with_pairs(steps.astype(np.float32))
        cube, fourth = self.series[2:, block].astype(np.float32)
        pairs, scaled = features[size:], np.empty_like(features[: self.depth])
        np.multiply(features[:size], cube, out=scaled[:size])
        if self.depth > size:
            np.multiply(pairs, fourth, out=scaled[size:])
            if self.starts is not None:
                self.form[size:, size:] += self._squares_of_sums(pairs, block)
        else:
            # See `by_observation`.
            variance = np.einsum("in,in->n", steps, steps)
            square = square + 6 * variance * fourth
            self.height -= 3 * float(variance**2 @ fourth)
        self.form[:size, :size] += steps * square @ steps.T
        self.form[:, size:] += scaled @ pairs.T

    def squared_distances(self, draws: Floats) -> Floats:
        return np.asarray(row_norms((draws - self.mode.centre) @ self.whiten.T) ** 2)

    def features(self, draws: Floats) -> Floats:
        """In shape (features, draws)."""
        return _with_pairs(self.whiten @ (draws - self.mode.centre).T)

    def evaluate(self, draws: Floats) -> tuple[Floats, Floats]:
        """The log likelihood at each draw, and two measures of how far out the draw is: its squared
        distance, and the size of the terms past the quadratic, which finds a skewed direction."""
        if len(draws) > (most := max(1, MOST_FEATURE_CELLS // self.n_features)):
            parts = [self.evaluate(draws[at : at + most]) for at in range(0, len(draws), most)]
            logs, remoteness = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
            return logs, remoteness
        features, size = self.features(draws), self.size
        steps = features[:size]
        quadratic = np.einsum("in,in->n", steps, self.form[:size, :size] @ steps)
        whole = np.einsum("in,in->n", features[: self.depth], self.form @ features)
        remoteness = np.array([np.einsum("in,in->n", steps, steps), np.abs(whole - quadratic)])
        return self.height + self.gradient @ steps + whole, remoteness

    def score(self, draws: Floats) -> Floats:
        """The log likelihood's gradient in the coefficients, at each draw."""
        features, size = self.features(draws), self.size
        slopes = self.form.T @ features[: self.depth]
        slopes[: self.depth] += self.form @ features
        by_pair = (slopes * (2 / self.repeats)[:, None])[self.places]
        in_steps = slopes[:size] + np.einsum("ijn,jn->in", by_pair, features[:size])
        return np.asarray((in_steps.T + self.gradient) @ self.whiten)

    def by_observation(self, jacobians: Floats) -> Floats:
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
        return found if self.starts is None else np.add.reduceat(found, self.starts, axis=-1)

    def _squares_of_sums(self, pairs: NDArray[np.float32], block: slice) -> Floats:
        """The further term of observations that have several rows: see `Series`."""
        assert self.starts is not None
        own = slice(*np.searchsorted(self.starts, [block.start, block.stop]))
        sums = np.add.reduceat(
            pairs * self.series[1, block], self.starts[own] - block.start, axis=1
        )
        weights = self.likelihood.weights
        return np.asarray(sums / (2 if weights is None else 2 * weights[own]) @ sums.T)

    def _row_steps(self) -> Iterator[tuple[slice, Floats]]:
        """In blocks that split no observation."""
        edges = np.arange(0, len(self.rows), BLOCK_ROWS)
        if self.starts is not None:
            edges = np.unique(self.starts[np.searchsorted(self.starts, edges, "right") - 1])
        for block in map(slice, edges.tolist(), [*edges[1:].tolist(), len(self.rows)]):
            yield block, self.mode.root.T @ self.rows[block].T


def _with_pairs(steps: NDArray[Precision]) -> NDArray[Precision]:
    size = start = len(steps)
    features = np.empty((feature_count(size), steps.shape[1]), steps.dtype)
    features[:size] = steps
    for index in range(size):
        np.multiply(steps[index], steps[index:], out=features[start : start + size - index])
        start += size - index
    return features
