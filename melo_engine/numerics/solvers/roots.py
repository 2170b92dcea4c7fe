"""A root of a continuous function of one variable."""

from collections.abc import Callable
from functools import partial

import scipy

from melo_engine.numerics.solvers.checked import first_verified

RESIDUAL = 1e-7


def checked_root(function: Callable[[float], float], low: float, high: float, what: str) -> float:
    """Between two points at which the function, whose values are of order one, differs in sign."""
    precision = 1e-14 * max(abs(low), abs(high), 1.0)

    def is_root(point: float) -> bool:
        return abs(function(point)) <= RESIDUAL

    methods: list[Callable[[], float | None]] = [
        partial(scipy.optimize.brentq, function, low, high, xtol=precision),
        partial(scipy.optimize.bisect, function, low, high, xtol=precision),
        # Rounding can hide the change of sign where an end is itself the root.
        lambda: min(low, high, key=lambda end: abs(function(end))),
    ]
    return float(first_verified(methods, is_root, what))
