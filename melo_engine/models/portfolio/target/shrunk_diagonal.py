"""What shrinking the correlations adds to the delta method.

The target of that shrinkage is the sample's own diagonal, so the posterior's S moves by
dS + odds·diag(dS). Vectors are whitened by R, as in `delta_method`.
"""

from dataclasses import dataclass

import numpy as np

from melo_engine.models.portfolio.moments.posterior import Posterior
from melo_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class ShrunkDiagonal:
    """The part −Σⱼ Bⱼ·dS·pⱼ of the weights' change."""

    posterior: Posterior
    basis: Floats
    """Orthonormal columns that span every p."""
    outside: Floats
    """K, on the directions that are orthogonal to the basis."""
    multiples: Floats
    within: Floats
    """Each B times the basis."""
    directions: Floats
    """Each p, in the basis."""

    def influence(self, deviations: Floats) -> Floats:
        return np.asarray(-(deviations**2) @ self._by_variances().T)

    def normal_root(self, root: Floats, scale: float) -> Floats:
        """The whole root under normality, from that of the rest. `scale` is √(T − 1)/ν."""
        by_variances = self._by_variances()
        half = by_variances @ self.posterior.scatter**2 / 2 + self._along(self.posterior.upper)
        added = 2 * scale**2 * half @ by_variances.T
        covariance = root @ root.T + added + added.T
        errors = np.sqrt(np.maximum(covariance.diagonal(), 0))
        varies = np.flatnonzero(errors)
        correlation = covariance[np.ix_(varies, varies)] / errors[varies] / errors[varies, None]
        variances, axes = np.linalg.eigh(correlation)
        whole = np.zeros((len(root), max(len(varies), 1)))
        whole[varies, : len(varies)] = errors[varies, None] * axes * np.sqrt(variances.clip(0))
        return whole

    def _by_variances(self) -> Floats:
        return self.posterior.diagonal_odds * self._along(self.posterior.inverse.T)

    def _along(self, columns: Floats) -> Floats:
        """Σⱼ Bⱼ·x·(x′pⱼ), for each column x."""
        coordinates = self.basis.T @ columns
        overlaps = self.directions @ coordinates
        found: Floats = self.outside @ columns * (self.multiples @ overlaps)
        for loading, overlap in zip(self.within, overlaps, strict=True):
            found += loading @ (coordinates * overlap)
        return found
