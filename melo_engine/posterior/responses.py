"""A regression's mean as a function of its index: the inverse of its link."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.distributions import normal_density

OfIndex = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Response:
    derivatives: tuple[OfIndex, OfIndex, OfIndex, OfIndex]
    """The function itself, then its first three derivatives."""
    range: tuple[float, float]


def _logistic_density(index: Floats) -> Floats:
    odds = np.exp(-np.abs(index))
    return np.asarray(odds / (1 + odds) ** 2)


IDENTITY = Response((np.asarray, np.ones_like, np.zeros_like, np.zeros_like), (-math.inf, math.inf))
EXPONENTIAL = Response((np.exp, np.exp, np.exp, np.exp), (0.0, math.inf))
NORMAL_CDF = Response(
    (
        special.ndtr,
        normal_density,
        lambda index: -index * normal_density(index),
        lambda index: (index * index - 1) * normal_density(index),
    ),
    (0.0, 1.0),
)
LOGISTIC = Response(
    (
        special.expit,
        _logistic_density,
        lambda index: -np.tanh(index / 2) * _logistic_density(index),
        lambda index: _logistic_density(index) * (1 - 6 * _logistic_density(index)),
    ),
    (0.0, 1.0),
)
