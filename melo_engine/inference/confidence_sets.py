"""Confidence sets that hold their level however weak the denominator.

Each inverts a test of l − ω·m = 0, so it is a list of intervals that may be empty or unbounded.
"""

import math
from itertools import pairwise

import numpy as np
from scipy import linalg

from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.solvers.checked import first_verified
from melo_engine.results.types import ConfidenceSet

MOST_STRETCH = 1.5
EDGE_TOLERANCE = 1e-10


def is_unbounded(intervals: ConfidenceSet | None) -> bool:
    return any(None in interval for interval in intervals or [])


def outgrows(intervals: ConfidenceSet | None, wald: Floats) -> bool:
    """Whether a bounded set is so much longer than the Wald interval that this one misleads."""
    if not intervals or intervals[0][0] is None or intervals[-1][1] is None:
        return False
    return bool(intervals[-1][1] - intervals[0][0] > MOST_STRETCH * (wald[1] - wald[0]) > 0)


def rescale(intervals: ConfidenceSet, origin: float, unit: float = 1.0) -> ConfidenceSet:
    def move(end: float | None) -> float | None:
        return None if end is None else float(origin + unit * end)

    return [(move(low), move(high)) for low, high in intervals]


def quadratic_set(form: Floats) -> ConfidenceSet:
    """The ω at which (1, −ω)·form·(1, −ω)′ ≤ 0, for a symmetric 2 × 2 form."""
    return _quadratic_set(float(form[0, 0]), float(form[0, 1]), float(form[1, 1]))


def _quadratic_set(constant: float, cross: float, square: float) -> ConfidenceSet:
    everything: ConfidenceSet = [(None, None)]
    if square == 0:
        if cross == 0:
            return everything if constant <= 0 else []
        edge = constant / (2 * cross)
        return [(edge, None)] if cross > 0 else [(None, edge)]
    discriminant = cross * cross - square * constant
    if discriminant < 0 or (discriminant == 0 and square < 0):
        return [] if square > 0 else everything
    # This pairing of the roots avoids subtracting nearly equal numbers.
    far = cross + math.copysign(math.sqrt(discriminant), cross)
    low, high = sorted((far / square, constant / far if far else 0.0))
    return [(low, high)] if square > 0 else [(None, low), (high, None)]


def quadratic_sets(
    constant: Floats, cross: Floats, square: float, discriminant: Floats, origins: Floats
) -> list[ConfidenceSet]:
    """`quadratic_set` for many ratios with one denominator, each measured from its origin.

    Every set holds its own estimate, so none is empty. The caller gives the discriminants,
    cross² − square·constant, since it may have a form of them in which nothing cancels.
    """
    if square == 0:
        forms = np.array([[constant, cross], [cross, np.zeros(len(cross))]]).T
        return list(map(rescale, map(quadratic_set, forms), origins))
    far = cross + np.copysign(np.sqrt(np.maximum(discriminant, 0.0)), cross)
    divisor = far if np.count_nonzero(far) == len(far) else np.where(far, far, np.inf)
    first, second = origins + far / square, origins + constant / divisor
    ends = zip(np.minimum(first, second).tolist(), np.maximum(first, second).tolist(), strict=True)
    if square > 0:
        return [[pair] for pair in ends]
    return [
        [(None, low), (high, None)] if has_gap else [(None, None)]
        for (low, high), has_gap in zip(ends, (discriminant > 0).tolist(), strict=True)
    ]


def fieller_set(estimates: Floats, root: Floats, critical: float, near: float) -> ConfidenceSet:
    """Fieller's (1954) set for l/m, from (l̂, m̂) and a root of their covariance.

    It is solved for ω − `near`, which keeps the digits of a narrow set far from zero.
    """
    top, bottom = estimates.tolist()
    top, of_top, of_bottom = top - near * bottom, root[0] - near * root[1], root[1]
    # Each is measured in its own size, so that no product overflows.
    top_error, bottom_error = math.sqrt(of_top.dot(of_top)), math.sqrt(of_bottom.dot(of_bottom))
    top_size, bottom_size = abs(top) + top_error or 1.0, abs(bottom) + bottom_error or 1.0
    top, bottom = top / top_size, bottom / bottom_size
    found = _quadratic_set(
        top**2 - (critical * top_error / top_size) ** 2,
        top * bottom - critical**2 * (float(of_top.dot(of_bottom)) / top_size / bottom_size),
        bottom**2 - (critical * bottom_error / bottom_size) ** 2,
    )
    return rescale(found, near, top_size / bottom_size)


def wald_set(estimates: Floats, covariance: Floats, threshold: float) -> ConfidenceSet:
    """The ω at which the Wald statistic of the vector l − ω·m is at most `threshold`.

    `estimates` stacks l on m. The statistic is small enough exactly where the quadratic matrix
    polynomial threshold·V(ω) − g(ω)g(ω)′ is positive, so the edges are among its eigenvalues.
    """
    size = len(estimates) // 2
    form = threshold * covariance - np.outer(estimates, estimates)
    if size == 1:
        return quadratic_set(-form)
    constant, square = form[:size, :size], form[size:, size:]
    linear = -form[:size, size:] - form[size:, :size]
    zero, identity = np.zeros((size, size)), np.eye(size)
    roots = linalg.eigvals(
        np.block([[zero, identity], [-constant, -linear]]),
        np.block([[identity, zero], [zero, square]]),
    )
    roots = roots[np.isfinite(roots)]
    edges = np.unique(roots[np.abs(roots.imag) <= 1e-8 * np.abs(roots)].real).tolist()
    outermost = 1 + 2 * max(map(abs, edges), default=0.0)
    probes = [(low + high) / 2 for low, high in pairwise([-outermost, *edges, outermost])]

    def margin(point: float) -> float:
        """The least eigenvalue, on a scale that doesn't grow with ω. It is positive in the set."""
        matrix = (constant + point * linear + point**2 * square) / (1 + point**2)
        return float(np.linalg.eigvalsh(matrix)[0])

    def bracketed(low: float, high: float) -> float:
        # It is slow to import, and hardly ever needed.
        from scipy.optimize import brentq

        return float(brentq(margin, low, high, xtol=1e-300))

    def verified(edge: float, low: float, high: float) -> float:
        return first_verified(
            [lambda: edge, lambda: bracketed(low, high)],
            lambda point: abs(margin(point)) <= EDGE_TOLERANCE * np.abs(form).max(),
            "An end of the robust confidence set",
        )

    inside = [margin(probe) >= 0 for probe in probes]
    ends: list[float | None] = [None] * inside[0]
    for edge, bracket, (before, after) in zip(
        edges, pairwise(probes), pairwise(inside), strict=True
    ):
        if before != after:
            ends.append(verified(edge, *bracket))
    ends += [None] * inside[-1]
    return list(zip(ends[::2], ends[1::2], strict=True))
