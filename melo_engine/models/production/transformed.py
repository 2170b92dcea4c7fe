"""Prices that are applied to a log or a root of the quantity that they are for."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.design.dependence import find_dependences
from melo_engine.data.table import Table
from melo_engine.data.terms import Term
from melo_engine.expressions.program import FUNCTIONS, OPERATORS, Expression
from melo_engine.expressions.spelling import spelt
from melo_engine.models.production.advice import ratio_advice
from melo_engine.numerics.arrays import Floats
from melo_engine.results.warning_codes import ResultWarning
from melo_engine.targets.binding import Target

NAMED_SO = re.compile(
    r"(?P<function>log|ln|sqrt)(?:10|2)?[ _.(]+(?P<stem>.+?)\)?"
    r"|(?P<head>.+)[ _.](?P<tail>log|ln|sqrt)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Priced:
    """The output or the input."""

    text: str
    quantity: str
    """The term that its price is for."""
    function: str | None = None
    """`log` or `sqrt`, if it is just that of the quantity."""
    is_certain: bool = True

    @classmethod
    def of(cls, term: Term, table: Table) -> "Priced":
        """A stored column is compared with those that its name holds, as `lyield` does `yield`."""
        if term.column is None:
            return cls.of_expression(term.expression)
        for name in table.names:
            if name and name != term.column and name.casefold() in term.column.casefold():
                with contextlib.suppress(InputError):
                    if function := _function_between(
                        table.numbers(name), table.numbers(term.column)
                    ):
                        return cls(term.text, name, function)
        return cls.of_name(term.text)

    @classmethod
    def of_expression(cls, expression: Expression) -> "Priced":
        """Sums, products and ratios of columns are quantities, such as a yield an acre."""
        text, steps, names = expression.text, expression.steps, expression.names
        if expression.is_linear:
            return cls(text, text)
        outer = next((name for name in FUNCTIONS if FUNCTIONS[name] is steps[-1].action), None)
        outer = "log" if outer == "log10" else outer
        if len(names) == 1:
            return cls(text, names[0], outer if len(steps) == 2 else None)
        if outer:
            return cls(text, text[steps[-2].start : steps[-2].end], outer)
        bends = [*FUNCTIONS.values(), OPERATORS["^"]]
        return cls(text, names[0] if any(step.action in bends for step in steps) else text)

    @classmethod
    def of_name(cls, name: str) -> "Priced":
        """A stored column that only its name gives away."""
        match = NAMED_SO.fullmatch(name)
        if match is None:
            return cls(name, name)
        function = (match["function"] or match["tail"]).lower().replace("ln", "log")
        return cls(name, match["stem"] or match["head"], function, is_certain=False)

    @property
    def is_transformed(self) -> bool:
        return self.text != self.quantity


def _function_between(source: Floats, values: Floats) -> str | None:
    """`log` or `sqrt`, if `values` is that of `source`. NaN is a gap."""
    known = np.isfinite(source + values)
    if not known.any():
        return None
    pair = {"source": source[known], "values": values[known]}
    found = find_dependences(pair, ["values"], [], involving="source")
    function = found[0].term.partition("(")[0] if found else None
    return function if function in ("log", "sqrt") else None


def transformation_warnings(
    output: Priced,
    input: Priced,
    price_ratio: float,
    controls: Sequence[str],
) -> list[ResultWarning]:
    """With a free input no price is applied, and the peak is the same on any scale."""
    transformed = [each for each in (output, input) if each.is_transformed]
    if not transformed or price_ratio == 0:
        return []
    advice = _advice(output.quantity, input, price_ratio, controls)
    is_certain = any(each.is_certain for each in transformed)
    message = (
        f"The prices are applied to {' and '.join(quote(each.text) for each in transformed)}, "
        f"not to {' and '.join(quote(each.quantity) for each in transformed)}"
        f"{'' if is_certain else ' (to judge by the name)'}, so the estimate is not the most "
        "profitable input. Name the quantities that are sold and bought, or "
        f"{advice}"
    )
    return [ResultWarning("transformed_variable", message, "critical" if is_certain else "caution")]


def _advice(output: str, input: Priced, price_ratio: float, controls: Sequence[str]) -> str:
    """A curve of the shape that was meant, on which the optimum is a ratio."""
    linear, rate = input.quantity, f"{price_ratio:.10g}"
    slope = spelt(linear)
    inner = linear if "`" in linear or re.search(r"[*/]", linear) else slope
    if input.function in ("log", "sqrt"):
        curved = f"{input.function}({inner})"
        numerator, denominator = spelt(curved), f"{rate} - {slope}"
        if input.function == "sqrt":
            numerator, denominator = f"{numerator}^2", f"4*({denominator})^2"
    else:
        curved = f"{inner}^2" if inner == slope else f"({inner})^2"
        numerator, denominator = f"{rate} - {slope}", f"2*{spelt(curved)}"
    target = Target("optimal_input", numerator, denominator)
    return ratio_advice(output, [linear, curved, *controls], [target])
