"""The optima of all the plateau curves that fit the data nearly as well as the best one."""

import math

import numpy as np

from melo_engine.models.production.plateau.profile import Fits, Profile
from melo_engine.numerics.arrays import Floats
from melo_engine.results.types import Interval

NEAR_LOWEST = 1e-9


def likelihood_set(profile: Profile, price_ratio: float, most_rss: float) -> list[Interval]:
    """Of the curves whose RSS is at most `most_rss`. The input runs from 0 to 1.

    A gap is kept only above the lowest input, to which a linear plateau's optimum jumps if the
    input does not pay. An infinite end means that a straight line fits, and pays throughout.
    """
    lowest = NEAR_LOWEST * profile.doses.values[1]
    knees = np.union1d(profile.survey.knees, [lowest, *profile.best.knees])
    jumps = profile.power == 1 or not price_ratio

    def optima(fits: Fits, side: int) -> Floats:
        """At the steepest (1) or flattest (−1) c that fits at each knee; NaN if none does."""
        margin = np.sqrt((most_rss - fits.rss) / fits.information)
        # Where the controls span z, any c fits alike.
        margin[np.isinf(fits.information) & (fits.rss <= most_rss)] = 1e100
        found = profile.optimum(fits.knees, fits.coefficient - side * margin, price_ratio)
        return np.where(np.isnan(margin), np.nan, found)

    def end(side: int) -> float:
        def objective(fits: Fits) -> Floats:
            found = optima(fits, 1 if jumps else side)
            return np.where(found > 0 if jumps else found >= 0, -side * found, np.inf)

        return -side * profile.minimise(objective, knees, [int(objective(surveyed).argmin())])[1]

    surveyed = profile.at(knees)
    low, high = end(-1), end(1)
    if high <= 0:
        return [(0.0, 0.0)]
    if optima(surveyed, 1)[-1] >= 1:
        high = math.inf
    if low <= lowest:
        return [(0.0, high)]
    may_not_pay = jumps and bool((optima(surveyed, -1) == 0).any())
    return [(0.0, 0.0)] * may_not_pay + [(low, high)]
