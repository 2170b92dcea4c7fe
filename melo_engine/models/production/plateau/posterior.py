"""The posterior of a plateau curve, by quadrature over its knee.

Given the knee the model is linear, so c is Student's t. The knee has the density RSS^(−ν/2), from
the second dose to the highest. The input runs from 0 to 1, and the price ratio is on that scale.
"""

from functools import partial

import numpy as np
import scipy
from scipy import special

from melo_engine.models.production.plateau.profile import Fits, Profile
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.solvers.checked import first_verified

NEGLIGIBLE_LOG_DENSITY = -25.0
CELL_COUNTS = (512, 2048, 8192, 32768, 131072)
TOLERANCE, RESOLUTION = 0.003, 1e-6
"""How far half as many cells may move an answer: in the knee's posterior standard deviations,
or as a share of the inputs' range."""


class KneePosterior:
    """The midpoint rule on cells between `edges`. `inflation` multiplies the noise's variance."""

    def __init__(
        self, profile: Profile, degrees: float, inflation: float, price_ratio: float, edges: Floats
    ) -> None:
        self.profile, self.edges = profile, edges
        self._degrees, self._price_ratio = degrees, price_ratio
        self.fits = fits = profile.at((edges[1:] + edges[:-1]) / 2)
        mass = np.exp(_log_density(fits, degrees / inflation)) * np.diff(edges)
        self.weights: Floats = mass / mass.sum()
        self._scale = np.sqrt(inflation * fits.rss / degrees / fits.information) + 1e-300
        self.mean_knee = float(self.weights @ fits.knees)
        self.knee_spread = float(np.sqrt(self.weights @ (fits.knees - self.mean_knee) ** 2))
        # A free input loses nothing anywhere past the knee, so lost profit cannot choose.
        self.estimate = self._most_profitable() if price_ratio else self.mean_knee

    @classmethod
    def checked(
        cls, profile: Profile, degrees: float, price_ratio: float, inflation: float = 1.0
    ) -> "KneePosterior":
        """With so many cells that half of them give the same answers."""
        low, high = _support(profile, degrees / inflation)
        doses = profile.doses.values
        kinks = doses[doses.searchsorted(low) : doses.searchsorted(high)]

        def with_cells(count: int) -> KneePosterior:
            edges = np.linspace(low, high, count + 1)
            edges = np.union1d(edges, kinks if len(kinks) < count else ())
            return cls(profile, degrees, inflation, price_ratio, edges)

        def has_converged(pair: tuple[KneePosterior, KneePosterior]) -> bool:
            fine, coarse = pair
            moves = abs(fine.estimate - coarse.estimate), abs(fine.mean_knee - coarse.mean_knee)
            return max(moves) <= max(TOLERANCE * fine.knee_spread, RESOLUTION)

        def attempt(count: int) -> tuple[KneePosterior, KneePosterior]:
            return with_cells(count), with_cells(count // 2)

        attempts = (partial(attempt, count) for count in CELL_COUNTS)
        return first_verified(attempts, has_converged, "The posterior of the knee")[0]

    def probability_rising(self) -> float:
        return min(float(self.weights @ self._steeper_than(0.0)), 1.0)

    def credible_interval(self, level: float) -> tuple[float, float]:
        """Of the optimum, which is the lowest input wherever the input does not pay."""
        knees, rate = self.fits.knees, self._price_ratio
        if self.profile.power == 1 or not rate:
            above = _tail_sums(self.weights * self._steeper_than(rate))

            def probability_above(point: float) -> float:
                return float(np.interp(point, self.edges, above))
        else:

            def probability_above(point: float) -> float:
                needed = rate / (2 * np.maximum(knees - point, 1e-100))
                return float(self.weights @ self._steeper_than(needed))

        def quantile(tail: float) -> float:
            if probability_above(0) <= tail:
                return 0.0

            def excess(point: float) -> float:
                return probability_above(point) - tail

            # With little noise it falls in steps, so the check is a change of sign, not a zero.
            methods = (scipy.optimize.brentq, scipy.optimize.bisect)
            limit: float = first_verified(
                (partial(method, excess, 0, self.edges[-1]) for method in methods),
                lambda root: excess(root - RESOLUTION) >= 0 >= excess(root + RESOLUTION),
                "A credible limit",
            )
            return limit

        return quantile((1 + level) / 2), quantile((1 - level) / 2)

    def _steeper_than(self, bound: Floats | float) -> Floats:
        """At each knee, the probability that −c exceeds it."""
        distance = (-self.fits.coefficient - bound) / self._scale
        return np.asarray(special.stdtr(self._degrees, distance))

    def _most_profitable(self) -> float:
        """The input that maximises the posterior mean of profit, which may have several peaks."""
        rises = -self.weights * self.fits.coefficient
        points = np.append(0, self.edges)
        slope = _tail_sums(np.append(0, rises))
        if self.profile.power == 2:
            slope = 2 * (_tail_sums(np.append(0, rises * self.fits.knees)) - points * slope)
        slope -= self._price_ratio
        widths, before, after = np.diff(points), slope[:-1], slope[1:]
        profit = np.cumulative_sum(widths * (before + after) / 2, include_initial=True)
        peaks = np.flatnonzero((before > 0) & (after <= 0))
        steps = widths[peaks] * before[peaks] / (before[peaks] - after[peaks])
        best = np.append(0, profit[peaks] + steps * before[peaks] / 2).argmax()
        return float(np.append(0, points[peaks] + steps)[best])


def _log_density(fits: Fits, degrees: float) -> Floats:
    return np.asarray(-degrees / 2 * np.log(fits.rss / fits.rss.min()))


def _tail_sums(by_cell: Floats) -> Floats:
    """The sum above each edge."""
    return np.asarray(np.cumulative_sum(by_cell[::-1], include_initial=True)[::-1])


def _support(profile: Profile, degrees: float) -> tuple[float, float]:
    """The knees outside which the density is negligible, however narrow its peak."""
    peak, survey = np.minimum(profile.best.knees, 1), profile.survey.knees
    knees = np.union1d(survey[(survey >= profile.first_knee) & (survey <= 1)], peak)
    while True:
        kept = np.flatnonzero(_log_density(profile.at(knees), degrees) > NEGLIGIBLE_LOG_DENSITY)
        low, high = knees[max(kept[0] - 1, 0)], knees[min(kept[-1] + 1, len(knees) - 1)]
        if high - low > (knees[-1] - knees[0]) / 2 or high - low < RESOLUTION:
            return float(low), float(high)
        knees = np.union1d(np.linspace(low, high, 65), knees[kept])
