"""Parallel Markov chains, whose draws come in batches."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar, Literal

import numpy as np

from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.posterior.convergence import chain_diagnostics
from melo_engine.posterior.likelihood.density import Ellipsoid
from melo_engine.posterior.monte_carlo import BATCH_CELLS

CHAINS = 16
TRACE_LENGTH = 4096


class Chains(ABC):
    """Independent chains. Each is one group of the Monte Carlo error."""

    algorithm: ClassVar[Literal["gibbs", "hamiltonian"]]
    default_draws: ClassVar[int]
    default_burn_in: ClassVar[int]

    def __init__(
        self, mode: Ellipsoid, rng: np.random.Generator, count: int, dispersion: float
    ) -> None:
        """The starts lie about the mode, `dispersion` times as widely as its ellipsoid."""
        self.rng = rng
        steps = dispersion * rng.standard_normal((count, len(mode.centre)))
        self.state: Floats = mode.centre + steps @ mode.root.T
        self.trace: list[Floats] = []
        """Evenly thinned states, for the convergence diagnostics."""

    @abstractmethod
    def step(self, is_burning: bool = False) -> Floats:
        """Moves every chain, and returns their states in a new array."""

    def draws(
        self, count: int, burn_in: int, width: int, while_burning: Callable[[float], None]
    ) -> Iterator[tuple[Integers, Floats]]:
        """Batches of chain numbers and draws, `count` in all."""
        for iteration in range(burn_in):
            self.step(is_burning=True)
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

    def diagnostics(self, figures: Callable[[Floats], Floats]) -> tuple[float | None, float, float]:
        """R-hat, the effective size and its share of the trace, for the worst of these figures."""
        traced = np.concatenate([figures(states) for states in self.trace if len(states)])
        # A ratio may have no moments, so its ranks stand for it (Vehtari et al., 2021).
        flat = traced.reshape(-1, traced.shape[2])
        ranks = [np.searchsorted(np.sort(each), each) for each in flat.T]
        r_hat, effective = chain_diagnostics(
            np.transpose(ranks).reshape(traced.shape).astype(float)
        )
        return r_hat, effective, effective / traced[..., 0].size
