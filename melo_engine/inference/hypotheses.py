"""Test statistics with their p-values."""

from scipy import special

from melo_engine.results.types import HypothesisTest


def f_test(name: str, statistic: float, restrictions: int, residual: float) -> HypothesisTest:
    p_value = float(special.fdtrc(restrictions, residual, statistic))
    return HypothesisTest(name, float(statistic), f"F({restrictions}, {residual:.0f})", p_value)


def chi_squared_test(name: str, statistic: float, restrictions: int) -> HypothesisTest:
    p_value = float(special.chdtrc(restrictions, statistic))
    return HypothesisTest(name, float(statistic), f"chi2({restrictions})", p_value)
