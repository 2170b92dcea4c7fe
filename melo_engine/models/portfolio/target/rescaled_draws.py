"""Credible intervals beside robust, clustered or Newey–West standard errors.

The best portfolio is a multiple of the y that minimises ½y′Sy − μ′y, so to first order the data
move it only through the score dμ − dS·y. The posterior's draws of that score assume independent
normal returns. Here the data's part of it has the sandwich covariance instead, and follows
Student's t on that covariance's degrees of freedom. A prior's part stays as it is.
"""

import math
from dataclasses import dataclass

import numpy as np

from melo_engine.inference.kinds.interface import Sandwich
from melo_engine.models.portfolio.moments.posterior import Posterior
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.factor import triangulate


@dataclass(frozen=True)
class RescaledPosterior:
    posterior: Posterior
    sandwich: Sandwich

    def scores(
        self, point: Floats, draws: int, generator: np.random.Generator, *, of_mean: bool = True
    ) -> Floats:
        """A row for each draw, at y = `point`. The minimum-variance portfolio has no dμ."""
        posterior, sample = self.posterior, self.posterior.sample
        assert sample.deviations is not None
        shares = of_mean / posterior.kappa - sample.deviations @ point
        root = triangulate(self.sandwich.root_of(sample.deviations * shares[:, None]).T)
        degrees = self.sandwich.degrees(sample.n_periods - 1)
        scores = generator.standard_normal((draws, len(point))) @ root
        scores *= np.sqrt(degrees / generator.chisquare(degrees, (draws, 1)))
        # The prior's periods add this multiple of Σ, and a part along S·y that only rescales y.
        variance = point @ posterior.scatter @ point / posterior.nu
        from_prior = (posterior.nu - sample.n_periods + 1) * variance
        from_prior += of_mean * (posterior.kappa - sample.n_periods) / posterior.kappa**2
        if from_prior > 0:
            noise = generator.standard_normal(scores.shape) @ posterior.upper
            scores += math.sqrt(from_prior / posterior.nu) * noise
        return scores

    def tangency_draws(self, point: Floats, draws: int, generator: np.random.Generator) -> Floats:
        """Without constraints; a column for each draw."""
        inverse = self.posterior.inverse
        points = point + self.scores(point, draws, generator) @ inverse @ inverse.T
        return np.asarray(points.T / points.sum(axis=1))
