"""A target as it is requested, and the kind of estimand that its expressions make it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Literal

from melo_engine.common.errors import quote, quote_all
from melo_engine.common.fields import AsJson, Title
from melo_engine.expressions.parameters import ParameterNames
from melo_engine.expressions.parser import fault
from melo_engine.expressions.program import Expression, Operation
from melo_engine.expressions.shape import shape_of
from melo_engine.posterior.parameters.interface import Parameters
from melo_engine.targets.estimand import Estimand
from melo_engine.targets.expressions import Fraction, LinearRatio, NonlinearRatio
from melo_engine.targets.index_functions import IndexFunction, MonotoneFunction, Odds, Probability

FEW_NAMES, FEW_TARGETS = 32, 4


@dataclass(frozen=True)
class Target:
    """A ratio of two expressions in the parameters' names."""

    name: Title
    """Labels its estimate."""
    numerator: str
    """An expression over the parameters."""
    denominator: Annotated[str, AsJson(str | None, default=None)] = "1"
    """An expression over the parameters; 1 by default."""
    transform: Literal["exp"] | None = None
    """`exp` maps the ratio's estimate, intervals and set, as from a log dose to the dose."""

    def __post_init__(self) -> None:
        if self.denominator is None:
            object.__setattr__(self, "denominator", "1")


def bind_all(targets: Sequence[Target], parameters: Parameters) -> list[Estimand]:
    names, sides = tuple(parameters.names), tuple((t.numerator, t.denominator) for t in targets)
    is_small = len(names) <= FEW_NAMES and len(sides) <= FEW_TARGETS
    fractions = (_remembered_fractions if is_small else _fractions)(names, sides)
    estimands = [_estimand(t.name, parameters, f) for t, f in zip(targets, fractions, strict=True)]
    for estimand, target in zip(estimands, targets, strict=True):
        estimand.is_log = target.transform == "exp"
    return estimands


def _fractions(names: tuple[str, ...], sides: tuple[tuple[str, str], ...]) -> list[Fraction]:
    reader = _Reader(names)
    return [reader.fraction(*each) for each in sides]


# Callers repeat their targets, and parsing them is a sixth of a small call.
_remembered_fractions = lru_cache(maxsize=64)(_fractions)


def _estimand(name: str, parameters: Parameters, fraction: Fraction) -> Estimand:
    if fraction.is_linear:
        return LinearRatio(name, parameters, fraction)
    shape = shape_of(fraction.numerator, fraction.denominator)
    parts = name, parameters, fraction, shape
    if not shape.index:
        return NonlinearRatio(*parts)
    function = IndexFunction(*parts)
    if shape.is_odds and function.follows_response:
        return Odds(*parts)
    if shape.has_denominator or parameters.is_supplied:
        return function
    if not shape.is_bounded:
        return MonotoneFunction(*parts) if function.is_monotone else function
    return (
        Probability(*parts) if function.follows_response and not shape.reaches_bounds else function
    )


class _Reader:
    def __init__(self, parameters: Sequence[str]) -> None:
        self._positions = {name: position for position, name in enumerate(parameters)}
        self._names = ParameterNames(parameters)
        self._unspaced = {"".join(name.split()): name for name in parameters}

    def fraction(self, numerator: str, denominator: str) -> Fraction:
        return Fraction(self._expression(numerator), self._expression(denominator), self._positions)

    def _expression(self, text: str) -> Expression:
        expression = self._names.parse(text)
        for step in expression.steps:
            if isinstance(step.action, str) and step.action not in self._positions:
                cause = (
                    f"{quote(step.action)} is not a parameter. The parameters are "
                    f"{quote_all(self._positions, 20)}; put an odd name in back quotes"
                )
                raise fault(text, step.start, cause, "unknown_parameter")
            twin = self._unspaced.get("".join(text[step.start : step.end].split()))
            if twin and isinstance(step.action, Operation):
                cause = (
                    f"{quote(twin)} is also a parameter's name. Put it in back quotes to mean that "
                    "parameter, or bracket the inner name to mean the arithmetic"
                )
                raise fault(text, step.start, cause)
        return expression
