"""How far the means are shrunk toward the minimum-variance portfolio's.

Both rules take the distance T·d′Σ̂⁻¹d, where d is the means less that portfolio's.
"""

import math
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from melo_engine.numerics.arrays import Floats

MeanShrinkage = Literal["bayes_stein", "hierarchical"]
NODES, HALF_WIDTH = 96, 9.0
"""The quadrature reaches so many standard deviations from the posterior's peak."""


class Intensity(NamedTuple):
    share: float
    """Of the common mean."""
    slope: float
    """Its change for a unit more of the distance."""


def bayes_stein(distance: float, n_assets: int) -> Intensity:
    """Jorion's (1986) rule."""
    share = (n_assets + 2) / (n_assets + 2 + distance)
    return Intensity(share, -(share**2) / (n_assets + 2))


def hierarchical(distance: float, n_assets: int, calibration: float) -> Intensity:
    """The mean of φ under the posterior φ^((L−1)/2)·exp(−φq/2)/√(1 − φ).

    q is the distance times `calibration`. With φ = sin²θ the density is smooth, and its log,
    L·log(sin θ) − q·sin²θ/2, has a curvature of at least L + q in sin θ.
    """
    q = distance * calibration
    peak, half_width = math.sqrt(n_assets / max(q, n_assets)), HALF_WIDTH / math.sqrt(n_assets + q)
    lowest = max(peak - half_width, 1 - HALF_WIDTH**2 / (n_assets - q) if q < n_assets else 0, 0)
    start, end = math.asin(lowest), math.asin(min(peak + half_width, 1))
    nodes, weights = _quadrature()
    shares = np.sin(start + (end - start) * nodes) ** 2
    logs = (n_assets * np.log(shares) - q * shares) / 2
    density = weights * np.exp(logs - logs.max())
    density /= density.sum()
    mean = float(density @ shares)
    return Intensity(mean, -calibration * float(density @ (shares - mean) ** 2) / 2)


def distance_calibration(
    inverse: Floats, degrees: float, sample_scatter: Floats, n_periods: int
) -> float:
    """The factor that gives the distance a mean of L − 1 where all the true means are equal,
    though Σ̂ is estimated. `inverse` is R⁻¹, with Σ̂ = R′R/`degrees`."""
    ones = inverse.sum(axis=0)
    apart = inverse - np.outer(inverse @ ones, ones / (ones @ ones))
    # This is (1 − δ)·h: the number of directions in which Σ̂ has fitted the sample.
    fitted = float(np.vdot(apart, sample_scatter @ apart))
    if len(inverse) == 1 or fitted <= 0:
        return 0.0
    h = fitted * degrees / (n_periods - 1)
    return (len(inverse) - 1) * max(1 - fitted / (n_periods - 1), 0) / h


@cache
def _quadrature() -> tuple[Floats, Floats]:
    """Gauss and Legendre's, on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    return (nodes + 1) / 2, weights
