"""An interaction with the input gives each group its own optimum, which is a target for `ratio`."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, product

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.design.builder import Design
from melo_engine.data.design.dummies import Dummy, dummy_name
from melo_engine.data.terms import Term
from melo_engine.expressions.spelling import spelt
from melo_engine.models.production.advice import ratio_advice
from melo_engine.numerics.arrays import Floats
from melo_engine.targets.binding import Target

LONGEST_MESSAGE = 1500
"""Callers may cut a longer one short."""
MOST_TARGETS = 20

Group = dict[str, float]
"""The code of each categorical source, and the value of each other."""


def interactions_with(input: Term, controls: Sequence[Term]) -> list[Term]:
    columns = set(input.columns.values())
    return [term for term in controls if term.interacted and columns <= set(term.columns.values())]


class GroupTargets:
    """The same regression, with a target for each group. The design is built."""

    def __init__(
        self,
        output: Term,
        input: Term,
        controls: Sequence[Term],
        design: Design,
        weights: Floats | None,
    ) -> None:
        self._output, self._input, self._controls = output, input, controls
        self._design, self._weights = design, weights
        self._crossed = interactions_with(input, controls)
        base = spelt(input.column) if input.column else f"({input.text})"
        self._square = f"{base}^2"
        self._powers = {input.meaning: 1, Term.of(self._square, design.table).meaning: 2}

    def refusal(self, rate: float | None) -> InputError:
        """`rate` is the input's price over the output's; None if they are for other quantities."""
        cause = (
            f"{quote(self._crossed[0].text)} is an interaction with the input, so there is no "
            "single optimum."
        )
        for message in () if rate is None else self._advice(rate):
            if len(cause + message) <= LONGEST_MESSAGE:
                return InputError("duplicate_role", cause + message)
        return InputError(
            "duplicate_role",
            f"{cause} Use the model 'ratio', with a target for each group: the ratio of the prices "
            "less its slope, over twice its coefficient of the input's square.",
        )

    def _advice(self, rate: float) -> Iterator[str]:
        """With ever fewer of the groups. None if the curve is not a quadratic."""
        parts = [part for term in self._crossed for part in term.parts]
        others = [part for part in parts if part.meaning not in self._powers]
        sources = dict.fromkeys(source for part in others for source in part.columns.values())
        if (
            not sources
            or sources.keys() & self._input.columns.values()
            or any(self._degree(term) > 2 for term in self._crossed)
        ):
            return
        choices = [self._values(source) for source in sources]
        groups = (dict(zip(sources, each, strict=True)) for each in product(*choices))
        columns = self._columns()
        targets = [
            Target(
                self._name(group),
                f"{rate:.10g} - {self._total(self._input.text, 1, columns, group)}",
                f"2*{self._total(self._square, 2, columns, group)}",
            )
            for group in islice(groups, MOST_TARGETS)
        ]
        regressors = [self._input.text, self._square, *(term.text for term in self._controls)]
        n_groups = math.prod(map(len, choices))
        for count in range(len(targets), 0, -1):
            rest = f" Add the other {n_groups - count:,} alike." if count < n_groups else ""
            advice = ratio_advice(self._output.text, regressors, targets[:count])
            yield f" For each group's, {advice}{rest}"

    def _degree(self, term: Term) -> int:
        return sum(self._powers.get(part.meaning, 0) for part in term.parts)

    def _values(self, source: str) -> list[float]:
        """Each level, both values of a dummy, or else the mean."""
        values = self._design.sources[source]
        distinct: list[float] = np.unique(values).tolist()
        if source in self._design.levels or len(distinct) <= 2:
            return distinct
        return [float(np.average(values, weights=self._weights))]

    def _name(self, group: Group) -> str:
        levels = self._design.levels
        return ":".join(
            dummy_name(source, levels[source][int(value)] if source in levels else f"{value:g}")
            for source, value in group.items()
        )

    def _columns(self) -> list[tuple[str, int, Dummy]]:
        """The interactions' parameters in that regression, each with its power of the input."""
        square = Term.of(self._square, self._design.table)
        dummies = self._design.dummies_among([self._input, square, *self._controls])
        return [
            (name, self._degree(term), dummy)
            for term in self._crossed
            for name, dummy in dummies.get(term.text, {term.text: Dummy({}, term.parts)}).items()
        ]

    def _total(
        self, main: str, degree: int, columns: list[tuple[str, int, Dummy]], group: Group
    ) -> str:
        """The group's coefficient of this power of the input."""
        summands = [spelt(main.replace("`", ""))]
        for name, power, dummy in columns:
            if power == degree and all(group[key] == code for key, code in dummy.codes.items()):
                others = (part for part in dummy.numbers if part.meaning not in self._powers)
                if amount := math.prod(float(part.evaluate(group)) for part in others):
                    factor = "" if amount == 1 else f"{amount:.10g}*"
                    summands.append(factor + spelt(name.replace("`", "")))
        return summands[0] if len(summands) == 1 else f"({' + '.join(summands)})"
