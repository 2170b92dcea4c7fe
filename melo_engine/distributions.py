"""Critical values and p-values. Infinite degrees of freedom give the normal limit."""

import math
from functools import lru_cache

from scipy import special

from melo_engine.results import HypothesisTest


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


def t_cdf(value: float, degrees_of_freedom: float) -> float:
    return float(special.stdtr(degrees_of_freedom, value))


def f_test(name: str, statistic: float, restrictions: int, residual: float) -> HypothesisTest:
    p_value = float(special.fdtrc(restrictions, residual, statistic))
    return HypothesisTest(name, float(statistic), f"F({restrictions}, {residual:.0f})", p_value)


def chi_squared_test(name: str, statistic: float, restrictions: int) -> HypothesisTest:
    p_value = float(special.chdtrc(restrictions, statistic))
    return HypothesisTest(name, float(statistic), f"chi2({restrictions})", p_value)
