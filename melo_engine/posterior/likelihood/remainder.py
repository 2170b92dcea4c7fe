"""What an expansion leaves out, estimated from a sample of the rows.

Where events are rare the posterior is too wide for four terms. The remainder is a sum over the
rows, so a few thousand of them estimate it, each drawn in proportion to its own. The same rows
serve every draw, which keeps the estimate smooth.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from melo_engine.numerics.arrays import Floats
from melo_engine.posterior.families.single_index import SingleIndex
from melo_engine.posterior.likelihood.expansion import Expansion

SAMPLE_SIZES = (1024, 4096, 16_384, 65_536)
LARGEST_SHARE = 0.3
"""Of the rows. A larger sample would save too little."""
PROBES = 24
EVEN_SHARE = 0.1
"""Of the sample, drawn whatever a row's remainder at the probes, which may understate it."""


class CorrectedExpansion:
    """An expansion of all the rows, plus the weighted remainder of those in `sampled`."""

    def __init__(self, expansion: Expansion, sampled: SingleIndex) -> None:
        self.expansion, self._sampled = expansion, sampled
        self._of_sampled = Expansion(sampled, expansion.mode)

    def evaluate(self, draws: Floats) -> tuple[Floats, Floats]:
        logs, remoteness = self.expansion.evaluate(draws)
        return logs + self._sampled.total(draws) - self._of_sampled.evaluate(draws)[0], remoteness

    def score(self, draws: Floats) -> Floats:
        remainder = self._sampled.derivatives(draws).score - self._of_sampled.score(draws)
        return self.expansion.score(draws) + remainder


def sample_sizes(n_rows: int) -> list[int]:
    return [size for size in SAMPLE_SIZES if size <= LARGEST_SHARE * n_rows]


def approximants(
    expansion: Expansion, rng: np.random.Generator
) -> Iterator[Expansion | CorrectedExpansion]:
    """The expansion itself, then corrected on ever more rows."""
    yield expansion
    likelihood = expansion.likelihood
    if not (isinstance(likelihood, SingleIndex) and (sizes := sample_sizes(len(likelihood.rows)))):
        return
    shares, likeness = _row_remainders(expansion, rng)
    # Evenly spaced in this order, the sample has its due of the rows that move with the total.
    order = np.argsort(likeness / shares)
    for size in sizes:
        chances = _inclusion_chances(shares[order], size)
        is_drawn = np.diff(np.floor(np.cumsum(chances) + rng.uniform()), prepend=0) > 0
        sampled = likelihood.subset(order[is_drawn])
        weights = (1 if sampled.weights is None else sampled.weights) / chances[is_drawn]
        rows = np.asfortranarray(sampled.rows)
        yield CorrectedExpansion(expansion, replace(sampled, rows=rows, weights=weights))


def _row_remainders(expansion: Expansion, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Each row's share of the remainders' sizes, and its remainder's product with their total."""
    likelihood, mode = expansion.likelihood, expansion.mode
    heights = likelihood.by_observation(mode.centre[None])[0]
    squares, likeness = np.zeros((2, len(heights)))
    normals = rng.standard_normal((PROBES // 2, expansion.size))
    for step in np.vstack([normals, -normals]) @ mode.root.T:
        moves = likelihood.rows @ step
        remainders = likelihood.by_observation((mode.centre + step)[None])[0] - heights
        remainders -= moves * np.polynomial.polynomial.polyval(
            moves, expansion.series, tensor=False
        )
        squares += remainders**2
        likeness += remainders * remainders.sum()
    sizes = np.sqrt(squares) + np.finfo(float).tiny
    return (1 - EVEN_SHARE) * sizes / sizes.sum() + EVEN_SHARE / len(sizes), likeness


def _inclusion_chances(shares: Floats, size: int) -> Floats:
    """In proportion to the shares, but at most one, and summing to about `size`."""
    chances = np.minimum(size * shares, 1)
    for _ in range(5):
        chances = np.minimum(chances * size / chances.sum(), 1)
    return chances
