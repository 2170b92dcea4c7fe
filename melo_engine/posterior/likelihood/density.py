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
    factors: tuple[Likelihood, ...] = ()
    """Further factors of the prior, which tilt it."""

    @classmethod
    def flat(cls, likelihood: Likelihood) -> "Density":
        return cls(likelihood, np.zeros((0, likelihood.rows.shape[1])), np.zeros(0))

    def log_prior(self, draws: Floats) -> Floats:
        gaps = draws @ self.prior_root.T - self.prior_target
        logs = -np.einsum("...i,...i->...", gaps, gaps) / 2
        return np.asarray(sum((each.derivatives(draws).height for each in self.factors), logs))

    def prior_score(self, draws: Floats) -> Floats:
        score = (self.prior_target - draws @ self.prior_root.T) @ self.prior_root
        return np.asarray(sum((each.derivatives(draws).score for each in self.factors), score))

    def log_posterior(self, draws: Floats) -> Floats:
        return self.likelihood.total(draws) + self.log_prior(draws)

    def peak(self, start: Floats) -> Ellipsoid:
        """The mode, and the inverse curvature there."""
        return Ellipsoid(*maximise(self._local, start, "The peak of the likelihood"))

    def _local(self, point: Floats) -> Local:
        height, score, information = self.likelihood.derivatives(point)
        curvature = information() + self.prior_root.T @ self.prior_root
        for factor in self.factors:
            curvature += factor.derivatives(point).information()
        return Local(
            float(height + self.log_prior(point)), score + self.prior_score(point), curvature
        )
