"""Least squares of y = p + c·z + controls at any knee k, where z is (k − x)₊ or its square.

Here the input runs from 0 to 1. Below the knee z is a polynomial in the input, so running sums
over the distinct inputs give the fit at a knee without another pass over the rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from melo_engine.data.design.within import Within
from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.numerics.factor import orthonormalise

PlateauCurve = Literal["quadratic_plateau", "linear_plateau"]
POWERS: dict[PlateauCurve, int] = {"quadratic_plateau": 2, "linear_plateau": 1}

FARTHEST_KNEE = 100.0
"""Past the inputs, a quadratic plateau is a parabola. With its knee here it is a straight line."""
EVEN_KNEES = np.linspace(0, 1, 65)[1:]
KNEES_BEYOND = 1 / np.linspace(1, 1 / FARTHEST_KNEE, 33)[1:]
SPANNED = 1e-10
"""The controls span a z that keeps less than this share of its sum of squares."""
LEAST_UNEXPLAINED = 1e-13
MOST_KINKS = 1000
"""Among more doses than this, the kinks are too slight to hide a minimum."""
BLOCK = 4096
ZOOM, ZOOMS = np.linspace(0, 1, 65), 5
MOST_STARTS = 4


@dataclass(frozen=True)
class Fits:
    """A regression for each knee."""

    knees: Floats
    coefficient: Floats
    """c, which is negative if the curve rises to its plateau."""
    information: Floats
    """The sum of squares of z, net of the controls. Infinite where they span it, so that c is 0."""
    rss: Floats


class Doses:
    """The rows' sums at each distinct input, net of the intercept, the effects and the controls."""

    def __init__(self, scaled: Floats, held: Sequence[Floats], outputs: Floats, within: Within):
        self.within = within
        # Doses that differ only by rounding, as computed ones do, are one dose.
        self.values, self.codes = np.unique(scaled.round(12), return_inverse=True)
        self.roots = np.ones(len(scaled)) if within.weights is None else np.sqrt(within.weights)
        centred = within.centred([*held, outputs])
        self._basis = orthonormalise(centred[:-1].T)[0].T if held else centred[:0]
        self.residuals: Floats = centred[-1] - (self._basis @ centred[-1]) @ self._basis
        self.total = float(self.residuals @ self.residuals)
        constant = [] if within.absorbed else [self.roots / np.linalg.norm(self.roots)]
        sums = np.array(list(map(self._by_dose, [self.residuals, *constant, *self._basis]))).T
        powers = np.vander(self.values, 5, increasing=True)
        self.products = _running(powers[:, :3, None] * sums[:, None, :])
        """Of 1, x and x² with the output and each control: (doses + 1, 3, columns)."""
        self.moments = _running(powers * self._by_dose(self.roots)[:, None])

    def net(self, by_dose: Floats) -> Floats:
        """A function of the input in each row, net of the rest, times the root of the weight."""
        (centred,) = self.within.centred([by_dose[self.codes]])
        return np.asarray(centred - (self._basis @ centred) @ self._basis)

    @cached_property
    def gram_within_effects(self) -> Floats:
        """Of the doses' dummies. Absorbed effects have no basis to take running sums with."""
        dummies = (self.codes == dose for dose in range(len(self.values)))
        return np.array([self._by_dose(self.within.centred([each * 1.0])[0]) for each in dummies])

    def _by_dose(self, rows: Floats) -> Floats:
        return np.asarray(np.bincount(self.codes, rows * self.roots), float)


class Profile:
    def __init__(self, doses: Doses, curve: PlateauCurve) -> None:
        self.doses, self.curve, self.power = doses, curve, POWERS[curve]
        self._kinks = doses.values[1 :: 1 + len(doses.values) // MOST_KINKS]

    def at(self, knees: Floats) -> Fits:
        blocks = [self._sums(knees[at : at + BLOCK]) for at in range(0, len(knees), BLOCK)]
        product, information = np.hstack(blocks)
        coefficient, total = product / information, self.doses.total
        rss = np.maximum(total - coefficient * product, LEAST_UNEXPLAINED * total)
        return Fits(knees, coefficient, information, rss)

    def shortfall(self, knee: float) -> Floats:
        """z at each dose."""
        return np.asarray(np.maximum(knee - self.doses.values, 0) ** self.power)

    def best_residuals(self) -> Floats:
        """Times the roots of the weights."""
        shortfall = self.doses.net(self.shortfall(self.best.knees[0]))
        return np.asarray(self.doses.residuals - self.best.coefficient * shortfall)

    @cached_property
    def survey(self) -> Fits:
        """At the doses, where the fit has kinks, and evenly between and beyond them."""
        beyond = KNEES_BEYOND if self.power == 2 else ()
        between = (self._kinks[1:] + self._kinks[:-1]) / 2
        return self.at(np.unique(np.concatenate([self._kinks, between, EVEN_KNEES, beyond])))

    @cached_property
    def first_knee(self) -> float:
        """The second dose, since all knees below it fit alike; a later one if the controls span
        that one's z, as a dummy for the untreated rows does."""
        places = self.survey.knees.searchsorted(self._kinks)
        return float(self._kinks[np.isfinite(self.survey.information[places]).argmax()])

    @cached_property
    def best(self) -> Fits:
        """Least squares over the knee too. Several local minima are followed, not just one."""
        first = self.survey.knees.searchsorted(self.first_knee)
        knees, rss = self.survey.knees[first:], self.survey.rss[first:]
        padded = np.concatenate([[np.inf], rss, [np.inf]])
        minima = np.flatnonzero((rss <= padded[:-2]) & (rss <= padded[2:]))
        starts = minima[rss[minima].argsort(kind="stable")[:MOST_STARTS]]
        return self.at(np.array([self.minimise(lambda fits: fits.rss, knees, starts)[0]]))

    def minimise(
        self, objective: Callable[[Fits], Floats], knees: Floats, starts: Sequence[int] | Integers
    ) -> tuple[float, float]:
        """The best knee around those at these places, and its value.

        Ever finer grids need no smoothness, and each holds the best point so far, so the answer
        is never worse than its start.
        """
        places, rows = np.asarray(starts, np.intp), np.arange(len(starts))
        centres = knees[places]
        lows, highs = knees[np.maximum(places - 1, 0)], knees.take(places + 1, mode="clip")
        for _ in range(ZOOMS):
            grid = np.column_stack([centres, lows[:, None] + np.outer(highs - lows, ZOOM)])
            values = objective(self.at(grid.ravel())).reshape(grid.shape)
            centres, step = grid[rows, values.argmin(axis=1)], (highs - lows) * ZOOM[1]
            lows, highs = np.maximum(centres - step, lows), np.minimum(centres + step, highs)
        least = values.min(axis=1)
        return float(centres[least.argmin()]), float(least.min())

    def optimum(self, knees: Floats, coefficient: Floats, price_ratio: float) -> Floats:
        """The most profitable input on each curve, but no less than the lowest."""
        if self.power == 1:
            return np.where(-coefficient > price_ratio, knees, 0.0)
        rises = coefficient < 0
        peak = knees + price_ratio / (2 * np.where(rises, coefficient, -1))
        return np.where(rises, np.maximum(peak, 0), 0.0)

    def _polynomials(self, knees: Floats) -> Floats:
        """z's coefficients of 1, x and x², below each knee."""
        terms = np.empty((len(knees), 3))
        if self.power == 1:
            terms[:, 0], terms[:, 1:] = knees, (-1, 0)
        else:
            # Past every dose the constant is the intercept's, and would only cost digits.
            terms[:, 0], terms[:, 1], terms[:, 2] = knees**2 * (knees <= 1), -2 * knees, 1
        return terms

    def _sums(self, knees: Floats) -> Floats:
        """z's product with the output, and its own sum of squares, net of the controls."""
        doses, terms = self.doses, self._polynomials(knees)
        below = doses.values.searchsorted(knees)
        products = np.einsum("kp,kpc->kc", terms, doses.products[below])
        moments = doses.moments[below][:, np.add.outer(range(3), range(3))]
        squares = gross = np.einsum("kp,kpq,kq->k", terms, moments, terms)
        if doses.within.absorbed:
            shortfalls = terms @ doses.values ** np.arange(3)[:, None]
            shortfalls *= doses.values < knees[:, None]
            squares = np.vecdot(shortfalls @ doses.gram_within_effects, shortfalls)
        net = squares - np.vecdot(products[:, 1:], products[:, 1:])
        return np.array([products[:, 0], np.where(net > SPANNED * gross, net, np.inf)])


def _running(terms: Floats) -> Floats:
    """The sums of the first 0, 1, 2... along the first axis."""
    return np.asarray(np.cumulative_sum(terms, axis=0, include_initial=True))
