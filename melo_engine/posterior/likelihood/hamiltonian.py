"""Hamiltonian Monte Carlo (Neal, 2011), for posteriors that no importance proposal fits.

That happens with many coefficients that few rows bear on, such as the dummies of small groups:
each is a little skewed, and the weights' variance grows exponentially with their number.
"""

import math

import numpy as np

from melo_engine.numerics.arrays import Floats
from melo_engine.posterior.likelihood.chains import Chains
from melo_engine.posterior.likelihood.density import Density, Ellipsoid

HAMILTONIAN_DRAWS = 4096
WARM_UP = 60
TARGET_ACCEPTANCE = 0.75
TRAJECTORY = math.pi / 2
"""In a standard normal, a trajectory of this length ends independently of its start."""
MOST_LEAPFROG_STEPS = 32


class HamiltonianChains(Chains):
    """The mode's curvature is the mass matrix. The step size is tuned in the warm-up only."""

    algorithm = "hamiltonian"
    default_draws, default_burn_in = HAMILTONIAN_DRAWS, WARM_UP

    def __init__(
        self, density: Density, mode: Ellipsoid, rng: np.random.Generator, count: int
    ) -> None:
        # Farther out, a chain would start high on a wall of the likelihood and reject every move.
        super().__init__(mode, rng, count, dispersion=0.25)
        self.density, self.root = density, mode.root
        # Any force keeps the chain exact, since the acceptance test uses the true density.
        self.score = density.likelihood.rough_score()
        self.step_size = 0.5 * len(mode.centre) ** -0.25
        self.height, self.force = density.log_posterior(self.state), self._force(self.state)
        self.n_tuned = 0

    def step(self, is_burning: bool = False) -> Floats:
        count = len(self.state)
        n_steps = min(math.ceil(TRAJECTORY / self.step_size), MOST_LEAPFROG_STEPS)
        # Some short steps free a chain from a corner that is too sharp for the usual one.
        sizes = self.step_size * self.rng.uniform(0.5, 1.3, (count, 1))
        momentum = self.rng.standard_normal(self.state.shape)
        before = self.height - np.vecdot(momentum, momentum) / 2
        position, force = self.state, self.force
        for _ in range(n_steps):
            momentum += sizes / 2 * force
            position = position + sizes * momentum @ self.root.T
            force = self._force(position)
            momentum += sizes / 2 * force
        height = self.density.log_posterior(position)
        gain = np.nan_to_num(height - np.vecdot(momentum, momentum) / 2 - before, nan=-np.inf)
        accepted = gain > -self.rng.standard_exponential(count)
        self.state = np.where(accepted[:, None], position, self.state)
        self.force = np.where(accepted[:, None], force, self.force)
        self.height = np.where(accepted, height, self.height)
        if is_burning:
            self.n_tuned += 1
            miss = np.exp(np.minimum(gain, 0)).mean() - TARGET_ACCEPTANCE
            self.step_size = min(1.2, self.step_size * math.exp(miss * 2 / self.n_tuned**0.5))
        return self.state

    def _force(self, points: Floats) -> Floats:
        return np.asarray((self.score(points) + self.density.prior_score(points)) @ self.root)
