"""Critical values and densities. Infinite degrees of freedom give the normal limit."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from melo_engine.numerics.arrays import Floats


@lru_cache(maxsize=256)
def critical_t(level: float, degrees_of_freedom: float) -> float:
    """The two-sided critical value of Student's t."""
    tail = (1 - level) / 2
    if math.isinf(degrees_of_freedom):
        return -float(special.ndtri(tail))
    return -float(special.stdtrit(degrees_of_freedom, tail))


@lru_cache(maxsize=256)
def critical_f(level: float, restrictions: int, degrees_of_freedom: float) -> float:
    return float(special.fdtri(restrictions, degrees_of_freedom, level))


def normal_density(value: Floats) -> Floats:
    return np.asarray(np.exp(value * value / -2) / math.sqrt(2 * math.pi))


def t_cdf(value: float, degrees_of_freedom: float) -> float:
    return float(special.stdtr(degrees_of_freedom, value))
