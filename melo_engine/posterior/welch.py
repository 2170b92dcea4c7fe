"""Fieller's set for means whose groups have their own variances."""

import math
from itertools import pairwise

import numpy as np
from scipy import special

from melo_engine.numerics.arrays import Floats, row_norms
from melo_engine.numerics.distributions import critical_t
from melo_engine.numerics.solvers.roots import checked_root
from melo_engine.posterior.means import MeansPosterior
from melo_engine.posterior.monte_carlo import ROUNDING
from melo_engine.posterior.ratios import Ratios
from melo_engine.results.types import ConfidenceSet

ANGLES = np.linspace(-math.pi / 2, math.pi / 2, 129)


def welch_set(
    ratios: Ratios, target: int, means: MeansPosterior, level: float, near: float
) -> ConfidenceSet:
    """The ω at which Welch's test accepts l − ω·m = 0, each with its own degrees of freedom.

    It is searched over ω = `near` + unit·tan(angle), which takes in the infinite ends.
    """
    if len(means.group_degrees) == 1:
        degrees = min(float(means.group_degrees[0]), means.reference_degrees)
        return ratios.fieller(target, means.sampling_root, critical_t(level, degrees), near)
    top, bottom = ratios.numerator_gradient[target], ratios.denominator_gradient[target]
    denominator = ratios.denominator[target]
    estimates = np.array([ratios.numerator[target] - near * denominator, denominator])
    roots = means.group_roots(np.array([top - near * bottom, bottom]))
    root, forms = roots.sum(axis=0), roots @ roots.swapaxes(1, 2)
    spread = row_norms(root)
    sizes = np.hypot(estimates, spread)
    if spread[0] <= ROUNDING * abs(near) * sizes[1]:
        # Only the denominator varies.
        critical = critical_t(level, float(means.degrees_of(forms[:, 1, 1:])[0]))
        return ratios.fieller(target, means.sampling_root, critical, near)

    def slack(angles: Floats) -> Floats:
        contrasts = np.array([np.cos(angles), -np.sin(angles)]) / sizes[:, None]
        degrees = means.degrees_of(((forms @ contrasts) * contrasts).sum(axis=1))
        margin = special.stdtrit(degrees, (1 + level) / 2) * row_norms(contrasts.T @ root)
        return np.asarray(margin - np.abs(estimates @ contrasts))

    def edge(low: float, high: float) -> float:
        angle = checked_root(lambda at: slack(np.array([at]))[0], low, high, "The robust set")
        return float(near + sizes[0] / sizes[1] * math.tan(angle))

    plug_in = np.arctan(estimates[0] / estimates[1] * sizes[1] / sizes[0])
    angles = np.union1d(ANGLES, 0.0 if math.isnan(plug_in) else plug_in)
    inside = slack(angles) >= 0
    edges = [edge(*angles[place : place + 2]) for place in np.flatnonzero(np.diff(inside))]
    return list(pairwise([None, *edges, None]))[int(not inside[0]) :: 2]
