"""Arrays, factorisation, distributions and costs."""

from melo_engine.numerics.arrays import LARGEST_VALUE, Floats
from melo_engine.numerics.work import Work

__all__ = ["LARGEST_VALUE", "Floats", "Work"]
