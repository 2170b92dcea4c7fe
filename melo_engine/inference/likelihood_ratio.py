"""The critical value of Moreira's (2003) conditional likelihood ratio test.

The statistic and the strength of the instruments, on which it conditions, sum to a number Λ that
doesn't depend on the hypothesis. The statistic then exceeds z just when χ²₁/z + χ²ₖ/Λ > 1, for k
over-identifying restrictions, so one critical value serves every hypothesis (Mikusheva, 2010).
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy import special

from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.solvers.checked import first_verified
from melo_engine.numerics.solvers.roots import checked_root

NODES = (48, 192, 768)
NEGLIGIBLE_TAIL = 1e-30
AGREEMENT = 1e-6
"""Of the test's size, with that from a quadrature of twice the nodes."""


def conditional_critical_value(total: float, restrictions: int, level: float) -> float:
    """`total` is Λ. Infinite where the instruments are too weak to reject any hypothesis."""
    size, what = 1 - level, "The critical value of the conditional likelihood ratio test"
    least, most = special.chdtri([1, 1 + restrictions], size).tolist()
    if total <= most:
        return math.inf

    def excess(nodes: int) -> Callable[[float], float]:
        rejection = _rejection(total, restrictions, nodes)
        return lambda value: rejection(value) / size - 1

    def solved(nodes: int) -> tuple[float, int]:
        return checked_root(excess(nodes), least / 2, 2 * most, what), nodes

    return first_verified(
        (partial(solved, nodes) for nodes in NODES),
        lambda found: abs(excess(2 * found[1])(found[0])) <= AGREEMENT,
        what,
    )[0]


def _rejection(total: float, restrictions: int, nodes: int) -> Callable[[float], float]:
    """P(χ²₁ > z·(1 − χ²ₖ/Λ)) as a function of z. With χ²ₖ = U·sin²θ, the integrand is smooth."""
    half = restrictions / 2
    top = min(total, 2 * float(special.gammainccinv(half, NEGLIGIBLE_TAIL)))
    first = math.asin(math.sqrt(2 * special.gammaincinv(half, NEGLIGIBLE_TAIL) / top))
    points, weights = _legendre(nodes)
    width = (math.pi / 2 - first) / 2
    angles = first + width * (points + 1)
    values = top * np.sin(angles) ** 2
    densities = np.exp(half * np.log(values / 2) - values / 2 - special.gammaln(half))
    masses = 2 * width * weights * densities / np.tan(angles)
    beyond, shares = float(special.chdtrc(restrictions, top)), np.sqrt((1 - values / total) / 2)
    return lambda value: beyond + float(masses @ special.erfc(math.sqrt(value) * shares))


@cache
def _legendre(nodes: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(nodes)
