"""The delta method for portfolio weights, without the L² × L² covariance of S.

Vectors here are whitened by R, so that S is the identity. Every estimator's change has the form

    dω = Σⱼ Bⱼ·(λⱼ·dμ − dS·pⱼ)

for a few matrices B, numbers λ and vectors p.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from melo_engine.arrays import Floats
from melo_engine.models.portfolio.posterior import Posterior
from melo_engine.sandwich import Sandwich


@dataclass(frozen=True)
class Differential:
    """dω = by_mean·dμ − Σⱼ loadings[j]·dS·directions[j] + drift·dT, in the posterior's μ and S."""

    by_mean: Floats
    loadings: Sequence[Floats]
    directions: Sequence[Floats]
    drift: Floats | float = 0.0


def covariance_root(
    change: Differential, posterior: Posterior, sandwich: Sandwich | None
) -> Floats:
    periods = posterior.sample.n_periods
    by_mean = _by_sample_mean(change, posterior)
    if sandwich is not None:
        assert posterior.sample.deviations is not None
        rows = posterior.sample.deviations @ posterior.inverse
        influence = rows @ by_mean.T / periods + change.drift
        for loading, direction in zip(change.loadings, change.directions, strict=True):
            influence -= (rows * (rows @ direction)[:, None]) @ loading.T
        return sandwich.root(influence)

    # With Σ = S/ν, Cov(x′Sp, y′Sq) = (T − 1)/ν²·[(x·y)(p·q) + (x·q)(y·p)]. In an orthonormal
    # basis of the directions, the second term only symmetrises the small block within their span.
    basis, shares = _orthonormalise(change.directions)
    scale = math.sqrt(periods - 1) / posterior.nu
    root = np.empty((len(by_mean), 1 + len(basis), len(by_mean)))
    np.multiply(by_mean, 1 / math.sqrt(posterior.nu * periods), out=root[:, 0])
    by_scatter = root[:, 1:]
    np.matmul(shares * scale, np.stack(change.loadings, axis=1), out=by_scatter)
    within = by_scatter @ basis.T
    by_scatter += ((within + within.transpose(0, 2, 1)) / math.sqrt(2) - within) @ basis
    return root.reshape(len(by_mean), -1)


def _orthonormalise(directions: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Orthonormal rows E and shares C, with directions = C′E."""
    if len(directions) == 1:
        length = math.sqrt(directions[0] @ directions[0])
        return directions[0][None] / length, np.array([[length]])
    basis, shares = np.linalg.qr(np.array(directions).T)
    return basis.T, shares


def _by_sample_mean(change: Differential, posterior: Posterior) -> Floats:
    """Under a prior on the mean, the sample mean moves the posterior's S as well as its μ."""
    if posterior.surprise is None:
        return change.by_mean
    periods = posterior.sample.n_periods
    surprise = posterior.surprise @ posterior.inverse * (1 - periods / posterior.kappa) * periods
    by_mean = change.by_mean * (periods / posterior.kappa)
    for loading, direction in zip(change.loadings, change.directions, strict=True):
        by_mean -= (surprise @ direction) * loading + np.outer(loading @ surprise, direction)
    return by_mean
