"""A parsed expression, as steps for a stack machine."""

import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.distributions import normal_density


@dataclass(frozen=True)
class Operation:
    apply: Callable[..., Any]
    partials: Sequence[Callable[..., Any]]
    """The derivative with respect to each argument."""


NEGATE = Operation(np.negative, [lambda x: -1.0])
OPERATORS = {
    "+": Operation(np.add, [lambda x, y: 1.0, lambda x, y: 1.0]),
    "-": Operation(np.subtract, [lambda x, y: 1.0, lambda x, y: -1.0]),
    "*": Operation(np.multiply, [lambda x, y: y, lambda x, y: x]),
    "/": Operation(np.divide, [lambda x, y: 1 / y, lambda x, y: -x / y / y]),
    "^": Operation(np.power, [lambda x, y: y * x ** (y - 1), lambda x, y: np.log(x) * x**y]),
}
FUNCTIONS = {
    "exp": Operation(np.exp, [np.exp]),
    "log": Operation(np.log, [lambda x: 1 / x]),
    "log10": Operation(np.log10, [lambda x: 1 / (x * math.log(10))]),
    "abs": Operation(np.abs, [np.sign]),
    "sqrt": Operation(np.sqrt, [lambda x: 0.5 / np.sqrt(x)]),
    "normal_cdf": Operation(special.ndtr, [normal_density]),
    "normal_pdf": Operation(normal_density, [lambda x: -x * normal_density(x)]),
}


def _comparison(compare: np.ufunc) -> Operation:
    """1 or 0, and undefined where either side is."""

    def apply(left: Floats, right: Floats) -> Floats:
        return np.where(np.isnan(left) | np.isnan(right), np.nan, compare(left, right))

    return Operation(apply, [lambda x, y: 0.0] * 2)


COMPARISONS = {
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
}
CONSTANT, LINEAR, NONLINEAR = 0, 1, 2


@dataclass(frozen=True)
class Step:
    action: float | str | Operation
    """A number or a name to push, or an operation on the top of the stack."""
    start: int
    end: int
    """The span of the text whose value this step leaves on the stack."""
    lag: int = 0
    """For a name in a term: how many periods earlier it is read."""


@dataclass(frozen=True)
class Expression:
    text: str
    steps: Sequence[Step]

    @classmethod
    def of_name(cls, name: str) -> "Expression":
        return cls(name, [Step(name, 0, len(name))])

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(s.action for s in self.steps if isinstance(s.action, str)))

    @property
    def is_linear(self) -> bool:
        """Whether it is linear in the names as written; x*x/x is not."""

        def combine(operation: Operation, degrees: list[int]) -> int:
            if operation in (NEGATE, OPERATORS["+"], OPERATORS["-"]):
                return max(degrees)
            if operation is OPERATORS["*"]:
                return sum(degrees)
            if operation is OPERATORS["/"] and degrees[1] == CONSTANT:
                return degrees[0]
            return NONLINEAR if any(degrees) else CONSTANT

        return bool(self.fold(lambda _: CONSTANT, lambda _: LINEAR, combine) <= LINEAR)

    def evaluate(
        self,
        values: Mapping[str, Floats | float],
        on_divisor: Callable[[Floats], None] | None = None,
    ) -> Floats:
        """The value, element by element; NaN or infinite where it is undefined."""

        def combine(operation: Operation, arguments: list[Floats]) -> Floats:
            if on_divisor and operation is OPERATORS["/"]:
                on_divisor(arguments[1])
            if on_divisor and operation is OPERATORS["^"] and np.any(arguments[1] < 0):
                on_divisor(arguments[0])
            return np.asarray(operation.apply(*arguments))

        with np.errstate(all="ignore"):
            return np.asarray(self.fold(np.asarray, lambda name: np.asarray(values[name]), combine))

    def linearise(self, positions: Mapping[str, int], point: Floats) -> tuple[float, Floats]:
        """The value and gradient at `point`, whose entries have these `positions`."""
        Dual = tuple[Any, Floats | None]

        def variable(name: str) -> Dual:
            gradient = np.zeros(len(point))
            gradient[positions[name]] = 1
            return point[positions[name]], gradient

        def combine(operation: Operation, arguments: list[Dual]) -> Dual:
            values = [value for value, _ in arguments]
            parts = [
                partial(*values) * gradient
                for partial, (_, gradient) in zip(operation.partials, arguments, strict=True)
                if gradient is not None
            ]
            return operation.apply(*values), sum(parts[1:], parts[0]) if parts else None

        with np.errstate(all="ignore"):
            value, gradient = self.fold(
                lambda number: (np.float64(number), None), variable, combine
            )
        return float(value), np.zeros(len(point)) if gradient is None else gradient

    def slope(self, values: Mapping[str, Floats | float], moving: Container[str]) -> Floats | float:
        """The derivative, element by element, as the names `moving` rise together."""
        Dual = tuple[Any, Any]

        def combine(operation: Operation, arguments: list[Dual]) -> Dual:
            at = [value for value, _ in arguments]
            pairs = zip(operation.partials, arguments, strict=True)
            parts = [partial(*at) * slope for partial, (_, slope) in pairs if np.any(slope)]
            return operation.apply(*at), sum(parts, 0.0)

        with np.errstate(all="ignore"):
            slope: Floats | float = self.fold(
                lambda number: (np.float64(number), 0.0),
                lambda name: (np.asarray(values[name]), float(name in moving)),
                combine,
            )[1]
        return slope

    def fold(
        self,
        number: Callable[[float], Any],
        name: Callable[[str], Any],
        combine: Callable[[Operation, list[Any]], Any],
    ) -> Any:
        """Work the expression out, with these meanings of a number, a name and an operation."""
        stack: list[Any] = []
        for step in self.steps:
            if isinstance(step.action, Operation):
                arity = len(step.action.partials)
                stack[-arity:] = [combine(step.action, stack[-arity:])]
            else:
                stack.append(
                    name(step.action) if isinstance(step.action, str) else number(step.action)
                )
        return stack[0]
