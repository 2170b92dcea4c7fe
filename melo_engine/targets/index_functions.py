"""Ratios in which the parameters enter through one linear index."""

import numpy as np

from melo_engine.expressions.program import FUNCTIONS
from melo_engine.expressions.shape import EVERYTHING, Shape
from melo_engine.inference.intervals import capped_exp, interval_within, logit_interval
from melo_engine.numerics.arrays import Floats
from melo_engine.posterior.parameters.interface import Parameters
from melo_engine.posterior.ratios import Ratios
from melo_engine.posterior.responses import LOGISTIC, NORMAL_CDF
from melo_engine.results.types import ConfidenceSet, PlugIn
from melo_engine.targets.closed_form import closed_form
from melo_engine.targets.estimand import Averaged, Figures, Sides
from melo_engine.targets.expressions import Fraction, NonlinearRatio

GRID = 257
FROM_A_CORNER = np.outer([-1, 1], np.append(0, np.geomspace(1e-12, 1e12, 385))).ravel()
"""Where a function of an index is tried, whatever the index's units."""


class IndexFunction(NonlinearRatio):
    """Its interval and its set are the images of the index's."""

    index: Floats

    def __init__(self, name: str, parameters: Parameters, fraction: Fraction, shape: Shape) -> None:
        super().__init__(name, parameters, fraction, shape)
        weights = shape.index or {}
        self.index = np.array([weights.get(each, 0.0) for each in fraction.positions])

    def at(self, index: Floats) -> Floats:
        # One parameter can carry the whole index.
        carrier, fraction = int(np.abs(self.index).argmax()), self.fraction
        point = {
            name: index / self.index[carrier] if fraction.positions[name] == carrier else 0.0
            for name in fraction.names
        }
        ratio = fraction.numerator.evaluate(point) / fraction.denominator.evaluate(point)
        return np.broadcast_to(ratio, index.shape)

    @property
    def is_monotone(self) -> bool:
        """On the whole line."""
        values = self.at(np.unique(np.add.outer(self.shape.corners, FROM_A_CORNER)))
        return not np.isnan(values).any() and _never_turns(values)

    @property
    def follows_response(self) -> bool:
        """Whether it takes the index through a probit's normal_cdf, or a logit's exp."""
        steps = (*self.fraction.numerator.steps, *self.fraction.denominator.steps)
        is_normal = any(step.action is FUNCTIONS["normal_cdf"] for step in steps)
        return self.parameters.response is (NORMAL_CDF if is_normal else LOGISTIC)

    def interval(self, figures: Figures) -> Floats:
        if self.range == EVERYTHING:
            return super().interval(figures)
        return self._within(self.parameters, figures.critical)

    def plug_in_band(self, plug_in: PlugIn) -> Floats:
        return self._within(self.parameters.plug_in, 1.0)

    def image(self, index_ends: Floats) -> ConfidenceSet | None:
        """None if the values turn back, as they do at a pole."""
        values = self._between(index_ends)
        finite = values[np.isfinite(values)]
        if not (finite.size and _never_turns(finite)):
            return None
        low, high = (float(x) if np.isfinite(x) else None for x in (values.min(), values.max()))
        return [(low, high)]

    def can_be_weak(self, critical: float) -> bool:
        """A denominator that only touches zero may do so outside the index's interval."""
        if 0 not in self.shape.denominator_range or self.range == EVERYTHING:
            return super().can_be_weak(critical)
        values = self._within(self.parameters, critical)
        return super().can_be_weak(critical) and not (values.size and np.isfinite(values).all())

    def _within(self, parameters: Parameters, critical: float) -> Floats:
        return self._between(parameters.wald_intervals(self.index[None], critical)[:, 0])

    def _between(self, ends: Floats) -> Floats:
        """The values, where it is defined, as the index goes from one end to the other."""
        corners = [corner for corner in self.shape.corners if ends[0] < corner < ends[1]]
        values = self.at(np.sort(np.append(np.linspace(ends[0], ends[1], GRID), corners)))
        return np.asarray(values[~np.isnan(values)])


class MonotoneFunction(IndexFunction):
    """An unbounded one with no denominator, such as exp(b), whose posterior mean would be drawn
    far into its tail. It is the function of the index's estimate, by the delta method."""

    def integrands(self, draws: Floats, sides: Sides) -> list[Sides]:
        return [Sides(draws @ self.index)]

    def finish(self, integrals: Averaged) -> None:
        if posterior := self.parameters.moments:
            gradient = self.index[None]
            index = Ratios(gradient @ posterior.estimate, np.ones(1), gradient, 0 * gradient)
            exact = closed_form(index, posterior)
            integrals.estimate[:], integrals.root[:] = exact.estimate, exact.root
            integrals.mc_root[:] = 0
        direction = self.index / (self.index @ self.index)
        numerator, denominator = self.linearise(integrals.estimate[0] * direction)
        slope = numerator.gradient @ direction / denominator.value
        integrals.estimate[:] = self.at(integrals.estimate)
        integrals.root[:] *= slope
        integrals.mc_root[:] *= slope

    def interval(self, figures: Figures) -> Floats:
        return self._within(self.parameters, figures.critical)

    def which_to_trust(self) -> str:
        return self.parameters.which_to_trust


class Probability(IndexFunction):
    """A probit's or logit's own, whose interval is formed on the logit scale."""

    def interval(self, figures: Figures) -> Floats:
        return interval_within(figures.estimate, figures.margin, *self.range)


class Odds(IndexFunction):
    """p over 1 − p for such a probability, whose interval is the image of p's."""

    n_integrands = 2

    def integrands(self, draws: Floats, sides: Sides) -> list[Sides]:
        return [sides, Sides(sides.numerator)]

    def interval(self, figures: Figures) -> Floats:
        probability, root = figures.integrals.estimate[1], figures.integrals.root[1]
        return capped_exp(logit_interval(probability, figures.critical * np.linalg.norm(root)))


def _never_turns(values: Floats) -> bool:
    before, after = values[:-1], values[1:]
    rounding = 1e-12 * np.minimum(np.abs(before), np.abs(after))
    return not ((after - before > rounding).any() and (before - after > rounding).any())
