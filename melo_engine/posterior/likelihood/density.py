"""The log posterior of a regression, and its peak."""

from dataclasses import dataclass

import numpy as np

from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.solvers.newton import Local, maximise
from melo_engine.posterior.families.interface import Likelihood


@dataclass(frozen=True)
class Ellipsoid:
    """A centre and a scale matrix root·root′: a normal approximation, or a proposal."""

    centre: Floats
    root: Floats


@dataclass(frozen=True)
class Density:
    """The log likelihood − ½‖prior_root·β − prior_target‖²."""

    likelihood: Likelihood
    prior_root: Floats
    prior_target: Floats

    @classmethod
    def flat(cls, likelihood: Likelihood) -> "Density":
        return cls(likelihood, np.zeros((0, likelihood.rows.shape[1])), np.zeros(0))

    def log_prior(self, draws: Floats) -> Floats:
        gaps = draws @ self.prior_root.T - self.prior_target
        return np.asarray(-np.einsum("...i,...i->...", gaps, gaps) / 2)

    def prior_score(self, draws: Floats) -> Floats:
        return np.asarray((self.prior_target - draws @ self.prior_root.T) @ self.prior_root)

    def log_posterior(self, draws: Floats) -> Floats:
        return self.likelihood.total(draws) + self.log_prior(draws)

    def peak(self, start: Floats, *factors: Likelihood) -> Ellipsoid:
        """The mode, and the inverse curvature there, of the posterior times any `factors`."""

        def local(point: Floats) -> Local:
            parts = [each.derivatives(point) for each in (self.likelihood, *factors)]
            return Local(
                float(sum((part.height for part in parts), self.log_prior(point))),
                sum((part.score for part in parts), self.prior_score(point)),
                sum((part.information() for part in parts), self.prior_root.T @ self.prior_root),
            )

        return Ellipsoid(*maximise(local, start, "The peak of the likelihood"))
