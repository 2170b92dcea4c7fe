"""The regressors as they would be if one variable changed, for average effects."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.common.fields import Length, Name, Title
from melo_engine.data.comparisons import Columns, Comparison
from melo_engine.data.design.builder import Design
from melo_engine.data.design.dependence import find_dependences
from melo_engine.data.design.dummies import Dummy
from melo_engine.data.design.outcomes import find_level
from melo_engine.data.sample import FREQUENCY, Label, Quotas, Sample
from melo_engine.data.terms import Term, find_column
from melo_engine.numerics.arrays import Floats, require_distinct
from melo_engine.results.effects import AveragedEffect, Contrast
from melo_engine.results.warning_codes import ResultWarning

COUNTERFACTUAL = "counterfactual"
"""With a number after it, the role of a column that a comparison carries."""


@dataclass(frozen=True)
class AverageEffect:
    """How the prediction changes with one variable, on average over the rows. Its powers and
    interactions change with it."""

    variable: Name
    """A column that the regressors use, or a lag of one."""
    contrast: Contrast | None = None
    """By default `difference` for a 0/1 or categorical column, or with `between`, and otherwise
    `slope`. A `ratio` is of two average predictions."""
    between: Annotated[Sequence[Label], Length(2, 2)] | None = None
    """`[from, to]`; `[0, 1]` by default. A categorical column without those levels has each of its
    levels compared with the first."""
    by: Name | None = None
    """A column. The rows of each of its levels give an estimate, named `name[level]`."""
    name: Title | None = None
    """Labels the estimate; the variable by default."""


def add_comparisons(
    sample: Sample,
    effects: Sequence[AverageEffect],
    regressors: Sequence[str],
    design: Design,
    quotas: Quotas,
    exposure: str | None = None,
) -> None:
    """Once the design is built. What the rows would be is carried with them."""
    quotas.enforce("max_targets", len(effects), "average effects")
    if not effects:
        return
    reader = _Reader(sample, [design.terms[text] for text in regressors], design, quotas)
    for position, effect in enumerate(effects):
        sample.comparisons += reader.comparisons(effect, f"average_effects[{position}]")
    if exposure is not None:
        sample.warnings += _exposure_warnings(effects, exposure, design)
    names = [each.effect.name for each in sample.comparisons]
    require_distinct(names, "Give each average effect its own `name`.")


def _exposure_warnings(
    effects: Sequence[AverageEffect], exposure: str, design: Design
) -> list[ResultWarning]:
    sources = design.terms[exposure].columns.values()
    shared = [e.variable for e in effects if Term.of(e.variable, design.table).source in sources]
    if not shared:
        return []
    message = (
        f"The average effect of {quote_all(dict.fromkeys(shared))} holds the exposure "
        f"{quote(exposure)} fixed, so it is the effect through the rate alone. For the whole "
        "effect, leave out `exposure` and make its log a regressor."
    )
    return [ResultWarning("dependent_terms", message, "caution")]


class _Reader:
    def __init__(
        self, sample: Sample, regressors: Sequence[Term], design: Design, quotas: Quotas
    ) -> None:
        self._sample, self._design, self._quotas = sample, design, quotas
        self._regressors = regressors
        self._columns = {
            name: dummy
            for term in regressors
            for name, dummy in design.dummies.get(term.text, {term.text: Dummy({}, [term])}).items()
        }
        self._checked: set[str] = set()

    def comparisons(self, effect: AverageEffect, field: str) -> list[Comparison]:
        source = self._source(effect.variable, field)
        contrast = effect.contrast or self._usual_contrast(source, effect)
        if contrast == "slope" and (source in self._design.levels or effect.between):
            cause = (
                "takes no `between`" if effect.between else f"needs {quote(source)} to be a number"
            )
            raise InputError(
                "invalid_request", f"In `{field}`, a slope {cause}. Ask for a difference."
            )
        if contrast == "ratio" and self._sample.effects:
            raise InputError(
                "invalid_request",
                f"In `{field}`, a ratio needs each row's prediction, which `absorb` leaves out. "
                "List that column in the regressors and in `categorical`, or ask for a difference.",
            )
        if source not in self._checked:
            self._checked.add(source)
            self._require_unabsorbed(source)
            self._sample.warnings += self._dependence_warnings(source)
        pairs = [None] if contrast == "slope" else self._pairs(source, effect.between, field)
        groups = self._groups(effect.by)
        count = len(self._sample.comparisons) + len(pairs) * len(groups)
        self._quotas.enforce("max_targets", count, "average effects, with one for each level")
        found = []
        for pair, columns in zip(pairs, self._scenarios(source, pairs), strict=True):
            for level, rows, n_obs in groups:
                labels = [str(pair[1])] if pair and len(pairs) > 1 else []
                labels += [] if level is None else [level]
                name = str(effect.name or effect.variable) + f"[{','.join(labels)}]" * bool(labels)
                by = {} if level is None else {str(effect.by): level}
                described = AveragedEffect(name, effect.variable, contrast, pair, by, n_obs)
                found.append(Comparison(described, columns, rows))
        return found

    def _source(self, variable: str, field: str) -> str:
        term = Term.of(variable, self._design.table)
        used = dict.fromkeys(s for each in self._regressors for s in each.columns.values())
        if term.source is None or term.source not in used:
            raise InputError(
                "unknown_column",
                f"`{field}.variable` is {quote(variable)}, which is not one of the columns that "
                f"the regressors use: {quote_all(used, 20)}. Name the column itself; its powers, "
                "logs and interactions follow it.",
            )
        return term.source

    def _usual_contrast(self, source: str, effect: AverageEffect) -> Contrast:
        values = self._design.sources[source]
        is_discrete = source in self._design.levels or ((values == 0) | (values == 1)).all()
        return "difference" if is_discrete or effect.between else "slope"

    def _pairs(
        self, source: str, between: Sequence[Label] | None, field: str
    ) -> list[tuple[float | str, float | str]]:
        if source in self._design.levels:
            levels = list(self._design.levels[source].values())
            start, end = (find_level(each, levels) for each in between or (0, 1))
            if start is None or end is None:
                if between is None:
                    return [(levels[0], level) for level in levels[1:]]
                raise InputError(
                    "invalid_request",
                    f"`{field}.between` is {quote_all(between)}, but the levels in the data are "
                    f"{quote_all(levels, 20)}.",
                )
            pair: tuple[float | str, float | str] = start, end
            if between is None and (others := [each for each in levels if each not in pair]):
                message = (
                    f"`{field}` compares level {quote(end)} of {quote(source)} with level "
                    f"{quote(start)}, which is the default. For {quote_all(others)}, add an "
                    "effect with `between`."
                )
                self._sample.warnings.append(ResultWarning("levels_not_compared", message))
        else:
            pair = ends = _numbers(between or (0, 1), field)
            self._sample.warnings += self._range_warnings(source, ends)
        if pair[0] == pair[1]:
            raise InputError("invalid_request", f"`{field}.between` needs two different values.")
        return [pair]

    def _groups(self, by: str | None) -> list[tuple[str | None, tuple[str, int] | None, int]]:
        """Each one's level, its rows and their number. A row with a gap is in no group."""
        sample, table = self._sample, self._design.table
        if by is None:
            return [(None, None, sample.n_obs)]
        labels = table.labels(find_column(table, by))
        codes = labels.codes[self._design.kept_rows].astype(np.intp)
        counts = np.bincount(codes + 1, sample.carried.get(FREQUENCY))[1:]
        if not counts.any():
            raise InputError("too_few_rows", f"No complete row has a value for {quote(by)}.")
        role = self._carry(codes.astype(float))
        present = np.flatnonzero(counts).tolist()
        return [(labels.levels[code], (role, code), round(counts[code])) for code in present]

    def _scenarios(
        self, source: str, pairs: Sequence[tuple[float | str, float | str] | None]
    ) -> Iterator[list[Columns]]:
        if source in self._design.levels:
            at_level = self._levels(source)
            yield from ([at_level[str(level)] for level in pair or ()] for pair in pairs)
        elif pairs[0] is None:
            yield [self._slopes(source)]
        else:
            yield [self._at_value(source, float(value)) for value in pairs[0]]

    def _levels(self, source: str) -> dict[str, Columns]:
        """A dummy is zero at the other levels, and its other factors at its own."""
        levels, factors = self._design.levels[source], dict[object, float | str]()
        own = {name: dummy for name, dummy in self._columns.items() if source in dummy.codes}
        found: dict[str, Columns] = {label: dict.fromkeys(own, 0.0) for label in levels.values()}
        for name, dummy in own.items():
            rest = replace(dummy, codes={s: c for s, c in dummy.codes.items() if s != source})
            key = (*rest.codes.items(), *(part.text for part in rest.numbers))
            if key not in factors:
                factors[key] = self._stored(_evaluated(rest, self._design.sources), name, source)
            found[levels[dummy.codes[source]]][name] = factors[key]
        return found

    def _at_value(self, source: str, value: float) -> Columns:
        sources: dict[str, Floats | float] = {**self._design.sources, source: value}
        return {
            name: self._stored(_evaluated(dummy, sources), name, source)
            for name, dummy in self._using(source).items()
        }

    def _slopes(self, source: str) -> Columns:
        sources, found = self._design.sources, dict[str, float | str]()
        for name, dummy in self._using(source).items():
            slope: Floats | float = 0.0
            for place, part in enumerate(dummy.numbers):
                others = [*dummy.numbers[:place], *dummy.numbers[place + 1 :]]
                rest = _evaluated(replace(dummy, numbers=others), sources)
                slope = slope + part.slope(sources, source) * rest
            if np.any(slope):
                found[name] = self._stored(slope, name, source)
        if not found:
            raise InputError(
                "invalid_request",
                f"The regressors change with {quote(source)} only in steps, so it has no slope. "
                "Ask for a difference, with `between`.",
            )
        return found

    def _using(self, source: str) -> dict[str, Dummy]:
        return {
            name: dummy
            for name, dummy in self._columns.items()
            if any(source in part.columns.values() for part in dummy.numbers)
        }

    def _stored(self, values: Floats | float, name: str, source: str) -> float | str:
        if not np.isfinite(values).all():
            raise InputError(
                "undefined_term",
                f"The average effect of {quote(source)} needs {quote(name)}, or its slope, where "
                "it is undefined. Ask for a difference between values at which it is defined.",
            )
        return self._carry(np.asarray(values)) if np.ndim(values) else float(values)

    def _carry(self, values: Floats) -> str:
        sample = self._sample
        role = f"{COUNTERFACTUAL} {len(sample.carried)}"
        n_cells = (len(sample.names) + len(sample.carried)) * sample.n_rows
        self._quotas.enforce("max_cells", n_cells, "cells once average effects are formed")
        sample.carried[role] = values
        return role

    def _require_unabsorbed(self, source: str) -> None:
        for column, codes in self._sample.effects.items():
            places, values = codes.astype(np.intp), self._design.sources[source]
            of_level = np.zeros(places.max() + 1)
            of_level[places] = values
            if (of_level[places] == values).all():
                raise InputError(
                    "collinear_columns",
                    f"{quote(source)} is constant within each level of {quote(column)}, so the "
                    "fixed effects absorb part of its effect and its average is unknown. Ask for "
                    "the coefficient of its interaction as a target.",
                )

    def _range_warnings(self, source: str, ends: tuple[float, float]) -> list[ResultWarning]:
        low, high = self._design.sources[source].min(), self._design.sources[source].max()
        if low <= min(ends) and max(ends) <= high:
            return []
        message = (
            f"The effect of {quote(source)} is taken between {ends[0]:g} and {ends[1]:g}, but the "
            f"data run from {low:.8g} to {high:.8g}. Set `between` within that range."
        )
        return [ResultWarning("extrapolation", message)]

    def _dependence_warnings(self, source: str) -> list[ResultWarning]:
        """Stored squares and products, which cannot follow the variable."""
        if source in self._design.levels:
            return []
        sources = self._design.sources
        used = (each for term in self._regressors for each in term.columns.values())
        others = [s for s in dict.fromkeys(used) if s != source and s not in self._design.levels]
        columns = {name: sources[name] for name in (source, *others)}
        if not (found := find_dependences(columns, others, others, involving=source)):
            return []
        message = (
            f"The average effect of {quote(source)} holds {quote_all(e.column for e in found)} "
            f"fixed, but in the data that is {quote_all(each.term for each in found)}, up to "
            "units. Write that term in the regressors instead."
        )
        return [ResultWarning("dependent_terms", message)]


def _evaluated(dummy: Dummy, sources: Mapping[str, Floats | float]) -> Floats | float:
    matches = (sources[source] == code for source, code in dummy.codes.items())
    product: Floats | float = math.prod(
        [*matches, *(part.evaluate(sources) for part in dummy.numbers)], start=1.0
    )
    return product


def _numbers(between: Sequence[Label], field: str) -> tuple[float, float]:
    try:
        start, end = map(float, between)
        if math.isfinite(start + end):
            return start, end
    except ValueError:
        pass
    raise InputError(
        "invalid_request",
        f"`{field}.between` needs two finite numbers, not {quote_all(between)}. If they are "
        "labels, list the variable in `categorical`.",
    )
