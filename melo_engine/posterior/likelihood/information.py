"""The data's information as the posterior sees it, V⁻¹ − P, for classical standard errors.

The variance of an estimate is c′(V⁻¹ − P)c·N/(N − k), where c is J with the coefficients as α.
It is worked out as b′(V − VPV)b, because the draws' noise cancels in the slopes b = V⁻¹c.
"""

import math
from collections.abc import Callable

import numpy as np

from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.posterior.likelihood.fit import LikelihoodFit

STRONG_PRIOR = 0.5
"""With more than this share of the precision in the prior, V − VPV would be mostly noise."""


class Information:
    """Sums the draws' moments by half of the groups, in units of the mode's ellipsoid."""

    def __init__(
        self, fit: LikelihoodFit, n_groups: int, score: Callable[[Floats], Floats]
    ) -> None:
        self.score = score
        self.fit, self.middle, self.size = fit, n_groups // 2, fit.size
        self.whiten = np.linalg.inv(fit.mode.root).T
        prior_root = fit.density.prior_root @ fit.mode.root
        self.precision = prior_root.T @ prior_root
        self.strong_prior = np.linalg.eigvalsh(self.precision)[-1] > STRONG_PRIOR
        self.sums = np.zeros((2, 1 + self.size, 1 + self.size * (1 + self.strong_prior)))
        self.log_unit = -math.inf

    def add(self, groups: Integers, draws: Floats, log_weights: Floats | None) -> Floats:
        """Takes in a batch, and returns its α."""
        steps = (draws - self.fit.mode.centre) @ self.whiten
        columns = [np.ones((len(draws), 1)), steps]
        if self.strong_prior:
            columns.append(self.score(draws) @ self.fit.mode.root)
        values = np.hstack(columns)
        weighted = values[:, : 1 + self.size]
        if log_weights is not None:
            log_unit = max(self.log_unit, float(log_weights.max()))
            self.sums *= math.exp(self.log_unit - log_unit)
            self.log_unit = log_unit
            weighted = weighted * np.exp(log_weights - log_unit)[:, None]
        split = np.searchsorted(groups, self.middle)
        self.sums[0] += weighted[:split].T @ values[:split]
        self.sums[1] += weighted[split:].T @ values[split:]
        return steps

    def roots(self, half_jacobians: Floats) -> list[Floats]:
        """A root of the estimates' covariance from each half's c."""
        covariance, with_score = np.hsplit(_covariances(self.sums.sum(axis=0)), [self.size])
        if self.strong_prior:
            # Stein's identity, I − VP = −Cov(β, score), spares the subtraction.
            spread = -with_score @ covariance
        else:
            spread = covariance - covariance @ self.precision @ covariance
        variances, directions = np.linalg.eigh((spread + spread.T) / 2)
        correction = self.fit.n_obs / (self.fit.n_obs - self.size)
        # A symmetric root, so that two runs on one fit share their coordinates.
        root = directions * np.sqrt(np.maximum(variances, 0) * correction) @ directions.T
        return [
            jacobian @ np.linalg.pinv(_covariances(sums)[:, : self.size], hermitian=True) @ root
            for jacobian, sums in zip(half_jacobians, self.sums, strict=True)
        ]


def _covariances(sums: Floats) -> Floats:
    """From sums of products whose first factors are 1."""
    moments = sums / sums[0, 0]
    return np.asarray(moments[1:, 1:] - np.outer(moments[1:, 0], moments[0, 1:]))
