"""Ratios of expressions in the parameters' names."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from melo_engine.expressions.program import Expression
from melo_engine.expressions.shape import EVERYTHING, Shape
from melo_engine.inference.intervals import interval_within
from melo_engine.numerics.arrays import Floats
from melo_engine.posterior.parameters.interface import Parameters
from melo_engine.results.types import PlugIn
from melo_engine.targets.estimand import Estimand, Figures, Sides, Tangent


@dataclass(frozen=True)
class Fraction:
    numerator: Expression
    denominator: Expression
    positions: Mapping[str, int]
    """Of all the parameters."""

    @cached_property
    def is_linear(self) -> bool:
        return self.numerator.is_linear and self.denominator.is_linear

    @cached_property
    def names(self) -> list[str]:
        return self.numerator.names + self.denominator.names


class ExpressionRatio(Estimand):
    def __init__(self, name: str, parameters: Parameters, fraction: Fraction) -> None:
        super().__init__(name, parameters)
        self.fraction = fraction
        self.used = [fraction.positions[each] for each in fraction.names]

    def linearise(self, point: Floats) -> tuple[Tangent, Tangent]:
        fraction = self.fraction
        return (
            Tangent(*fraction.numerator.linearise(fraction.positions, point)),
            Tangent(*fraction.denominator.linearise(fraction.positions, point)),
        )

    def sides(self, draws: Floats) -> Sides:
        fraction, divisors = self.fraction, list[Floats]()
        values = {name: draws[:, fraction.positions[name]] for name in fraction.names}
        numerator = fraction.numerator.evaluate(values, divisors.append)
        denominator = fraction.denominator.evaluate(values, divisors.append)
        has_pole = any((each > 0).any() and (each < 0).any() for each in divisors)
        return Sides(numerator, denominator, has_pole)


class LinearRatio(ExpressionRatio):
    is_linear = True


class NonlinearRatio(ExpressionRatio):
    """Its interval stays within the range that its expressions allow."""

    def __init__(self, name: str, parameters: Parameters, fraction: Fraction, shape: Shape) -> None:
        super().__init__(name, parameters, fraction)
        self.shape, self.range = shape, shape.range

    def can_be_weak(self, critical: float) -> bool:
        low, high = self.shape.denominator_range
        return low < 0 < high or (0 in (low, high) and self.shape.reaches_bounds)

    def interval(self, figures: Figures) -> Floats:
        if self.range == EVERYTHING:
            return super().interval(figures)
        # Near a bound MELO is off centre by a multiple of the variance; the plug-in is not.
        centre = figures.plug_in or figures
        return self._around(centre.estimate, figures.critical * centre.std_error)

    def plug_in_band(self, plug_in: PlugIn) -> Floats:
        return self._around(plug_in.estimate, plug_in.std_error)

    def _around(self, estimate: float, margin: float) -> Floats:
        scale = EVERYTHING if self.shape.reaches_bounds else self.range
        return interval_within(estimate, margin, *scale)
