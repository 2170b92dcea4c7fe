"""Albert and Chib's (1993) Gibbs sampler for the probit, as parallel chains."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from melo_engine.data.sample import WEIGHT, Sample
from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.numerics.factor import invert_upper
from melo_engine.posterior.binary.density import Density, Ellipsoid
from melo_engine.posterior.binary.links import Family
from melo_engine.posterior.monte_carlo import BATCH_CELLS

GIBBS_DRAWS = 64_000
CHAINS = 16
BURN_IN = 500
TRACE_LENGTH = 4096
MOST_REPEATED = 100_000
"""Observations behind frequencies or trials, since each takes a latent draw at each step."""


def gibbs_obstacle(sample: Sample, family: Family, most: int = MOST_REPEATED) -> str | None:
    """Why the sampler cannot be used, if it cannot."""
    if family != "probit":
        return "is for the probit family only"
    if WEIGHT in sample.carried:
        return "draws a latent value for each observation, so takes only 'frequency' weights"
    if sample.n_obs > max(most, sample.n_rows):
        return (
            f"draws a latent value for each observation, and takes frequencies or trials that sum "
            f"to {most:,} at most, not {sample.n_obs:,}"
        )
    return None


class Chains:
    """Independent chains from overdispersed starts. Each is one group of the Monte Carlo error."""

    def __init__(
        self, density: Density, mode: Ellipsoid, rng: np.random.Generator, count: int
    ) -> None:
        self.rows, self.rng = density.rows, rng
        self.copies = None if density.weights is None else density.weights.astype(np.intp)
        weighted = self.rows.T if self.copies is None else self.rows.T * self.copies
        precision = weighted @ self.rows + density.prior_root.T @ density.prior_root
        self.root = invert_upper(np.linalg.cholesky(precision).T)
        self.loadings = self.rows @ self.root
        self.prior_pull = density.prior_target @ density.prior_root @ self.root
        self.state = mode.centre + 2 * rng.standard_normal((count, len(mode.centre))) @ mode.root.T
        self.trace: list[Floats] = []
        """Evenly thinned states, for the convergence diagnostics."""

    def step(self) -> Floats:
        index = self.state @ self.rows.T
        if self.copies is not None:
            index = np.repeat(index, self.copies, axis=1)
        # N(index, 1) truncated to be positive, by inversion in logs so that far tails work.
        log_tail = special.log_ndtr(index) - self.rng.standard_exponential(index.shape)
        latent = index - special.ndtri_exp(log_tail)
        if self.copies is not None:
            latent = np.add.reduceat(latent, np.cumsum(self.copies) - self.copies, axis=1)
        whitened = latent @ self.loadings + self.prior_pull
        self.state = (whitened + self.rng.standard_normal(whitened.shape)) @ self.root.T
        return self.state

    def draws(
        self, count: int, burn_in: int, width: int, while_burning: Callable[[float], None]
    ) -> Iterator[tuple[Integers, Floats]]:
        """Batches of chain numbers and draws, `count` in all."""
        for iteration in range(burn_in):
            self.step()
            while_burning(iteration / burn_in)
        n_chains = len(self.state)
        length = math.ceil(count / n_chains)
        stride, span = math.ceil(length / TRACE_LENGTH), max(1, BATCH_CELLS // (width * n_chains))
        for start in range(0, length, span):
            states = np.array([self.step() for _ in range(min(span, length - start))])
            self.trace.append(states[-start % stride :: stride].copy())
            draws = states.reshape(-1, states.shape[2])[: count - start * n_chains]
            chains = np.arange(len(draws)) % n_chains
            order = np.argsort(chains, kind="stable")
            yield chains[order], draws[order]
