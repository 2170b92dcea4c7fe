"""Whether a plateau fits clearly better than the requested curve, and moves the optimum."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from melo_engine.models.production.plateau.profile import Doses, PlateauCurve, Profile
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.distributions import critical_t
from melo_engine.posterior.student import StudentPosterior
from melo_engine.results.types import Interval

LENIENT, STRICT = 0.015, 0.001
"""Bounds on how often a rival beats the true curve clearly. They have as many parameters, so its
gain is at most the square of one normal variable, of one sign. A parabola and a quadratic plateau
that fit alike have one optimum, so that bound is far from reached. Other pairs need the strict one.
"""
FAR = 1.25
"""In lengths of the interval. A smaller shift of the optimum is held to the strict bound."""
NOTABLE_SHIFT = 0.05
"""Of the inputs' range."""
SURVEYED_SHARE = 0.5
"""The search is refined only if its first grid already finds this much of a clear gain."""


class Rival(NamedTuple):
    rss: float
    curve: PlateauCurve
    optimum: float


class Requested(NamedTuple):
    """The fit of the curve that was asked for. The input runs from 0 to 1."""

    posterior: StudentPosterior
    residuals: Floats
    estimate: float
    interval: Interval


def clear_gain(posterior: StudentPosterior, false_alarms: float) -> float:
    """How many times the noise's variance a rival must take off the residual sum of squares."""
    return critical_t(1 - 2 * false_alarms, posterior.reference_degrees) ** 2


def better_plateau(
    doses: Doses, curves: Mapping[PlateauCurve, float], requested: Requested, price_ratio: float
) -> Rival | None:
    """The best such of `curves`, if there is one. Each has its bound on false alarms."""
    posterior, residuals, estimate, interval = requested
    own_rss = float(residuals @ residuals)
    found: list[Rival] = []
    for curve, false_alarms in curves.items():
        profile, needed = Profile(doses, curve), clear_gain(posterior, false_alarms)
        gain = posterior.degrees_of_freedom * (own_rss / profile.survey.rss.min() - 1)
        if gain < SURVEYED_SHARE * needed:
            continue
        best = profile.best
        optimum = min(float(profile.optimum(best.knees, best.coefficient, price_ratio)[0]), 1.0)
        low, high, centre = np.clip([*interval, estimate], 0, 1)
        if best.coefficient[0] >= 0 or low <= optimum <= high:
            continue
        shift = abs(optimum - centre)
        if shift < FAR * (high - low):
            needed = clear_gain(posterior, STRICT)
        is_clear = own_rss - best.rss[0] > needed * _noise(requested, profile.best_residuals())
        if is_clear and shift > NOTABLE_SHIFT:
            found.append(Rival(float(best.rss[0]), profile.curve, optimum))
    return min(found, default=None)


def _noise(requested: Requested, rival_residuals: Floats) -> float:
    """The noise's variance along the difference of two fits, and no less than the rival's own.

    A sandwich takes the requested curve's residuals, as a score test does: on the rival's, which
    were chosen to be small there, it is too low.
    """
    posterior, residuals = requested.posterior, requested.residuals
    difference = residuals - rival_residuals
    influence = difference * residuals / np.linalg.norm(difference)
    root = posterior.covariance_root(lambda: np.zeros((1, 1)), lambda: influence[:, None])
    variance = float(rival_residuals @ rival_residuals) / posterior.degrees_of_freedom
    return max(variance, float(np.sum(root**2)))
