"""A parsed expression, as steps for a stack machine."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from melo_engine.numerics.arrays import Floats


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
    "sqrt": Operation(np.sqrt, [lambda x: 0.5 / np.sqrt(x)]),
    "normal_cdf": Operation(special.ndtr, [lambda x: np.exp(-x * x / 2) / math.sqrt(2 * math.pi)]),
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
            return operation.apply(*values), np.sum(parts, axis=0) if parts else None

        with np.errstate(all="ignore"):
            value, gradient = self.fold(
                lambda number: (np.float64(number), None), variable, combine
            )
        return float(value), np.zeros(len(point)) if gradient is None else gradient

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
