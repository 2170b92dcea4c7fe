"""Ratios l(θ)/m(θ) linearised at the estimate, with their plug-in and Fieller's set."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from melo_engine.inference.confidence_sets import fieller_set
from melo_engine.numerics.arrays import Floats, Mask
from melo_engine.posterior.reporting import Values
from melo_engine.results.types import ConfidenceSet

SamplingRoot = Callable[[Floats], Floats]
"""From gradients, shape (n, parameters), to a root of the covariance of gradients·θ̂."""


@dataclass(frozen=True)
class Ratios:
    """The values, shape (ratios,), and gradients, shape (ratios, parameters), of l and m at θ̂."""

    numerator: Floats
    denominator: Floats
    numerator_gradient: Floats
    denominator_gradient: Floats

    def are_finite(self) -> Mask:
        gradients = (self.numerator_gradient + self.denominator_gradient).sum(axis=1)
        return np.asarray(np.isfinite(self.numerator + self.denominator + gradients))

    def gap_gradient(self, omega: Floats) -> Floats:
        """The gradient of l − ω·m."""
        return self.numerator_gradient - omega[:, None] * self.denominator_gradient

    def plug_in(self, sampling_root: SamplingRoot) -> Values:
        ratio = self.numerator / self.denominator
        return Values(ratio, sampling_root(self.gap_gradient(ratio) / self.denominator[:, None]))

    def fieller(
        self, index: int, sampling_root: SamplingRoot, critical: float, near: float
    ) -> ConfidenceSet:
        estimates = np.array([self.numerator[index], self.denominator[index]])
        gradients = np.array([self.numerator_gradient[index], self.denominator_gradient[index]])
        return fieller_set(estimates, sampling_root(gradients), critical, near)
