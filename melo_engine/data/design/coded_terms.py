"""The terms that least squares fits from their codes: one categorical column with many levels,
and its interactions with numbers."""

from collections.abc import Mapping, Sequence

import numpy as np

from melo_engine.data.coded_columns import CodedColumns, Dummies
from melo_engine.data.design.dummies import Dummy, Levels
from melo_engine.data.sample import Sample
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.levels import LevelFactor, LevelTerm

MANY_DUMMIES = 24
"""Fewer are as quick to fit when they are made."""


def choose_coded(
    dummies: Mapping[str, Mapping[str, Dummy]], levels: Levels, intercept: bool
) -> list[str]:
    """Among these terms: the categorical column with the most levels, then its interactions."""
    sources, columns = {}, []
    for text, own in sorted(dummies.items()):
        if len(own) < MANY_DUMMIES or len({tuple(each.codes) for each in own.values()}) > 1:
            continue
        first = next(iter(own.values()))
        if len(first.codes) == 1:
            (sources[text],) = first.codes
            if not first.numbers and len(own) + intercept == len(levels[sources[text]]):
                columns.append(text)
    if (column := max(columns, key=lambda text: len(dummies[text]), default=None)) is None:
        return []
    interactions = (text for text in sources if text not in columns)
    return [column, *(text for text in interactions if sources[text] == sources[column])]


def level_factor(sample: Sample, names: Sequence[str], intercept: bool) -> LevelFactor | None:
    """None unless the sample's coded column is among `names`."""
    positions = {name: place for place, name in enumerate(names)}
    present = [
        own for text in sample.coded if (own := sample.dummies[text]) and own[0] in positions
    ]
    if not present or present[0] is not sample.dummies[sample.coded[0]]:
        return None
    generated = {name for own in sample.dummies.values() for name in own}
    numbers = {positions[name]: name for name in names if name not in generated}
    columns = dict(zip(numbers, sample.columns(numbers.values()), strict=True))
    codes, terms = _dummies(sample, present[0]).codes, []
    for own in present:
        dummies, places = _dummies(sample, own), np.empty(codes.max() + 1, np.intp)
        places[codes] = dummies.codes
        margin = _take_equal(columns, dummies.amounts)
        by_level = np.array([*(positions[name] for name in own), -1])[places]
        terms.append(LevelTerm(by_level, dummies.amounts, margin))

    def factor(terms: Sequence[LevelTerm]) -> LevelFactor | None:
        spanned = {at for term in terms for at in (*term.positions.tolist(), term.margin)}
        others = {at: name for at, name in enumerate(names) if at not in spanned}
        made = dict(zip(others, sample.columns(others.values()), strict=True))
        return LevelFactor.with_levels(names, made, codes, terms, intercept, sample.weights)

    return factor(terms) or factor(terms[:1])


def _dummies(sample: Sample, names: Sequence[str]) -> Dummies:
    assert isinstance(sample.values, CodedColumns)
    part = sample.values.parts[sample.values.places[sample.names.index(names[0])][0]]
    assert isinstance(part, Dummies)
    return part


def _take_equal(columns: dict[int, Floats], amounts: Floats | None) -> int | None:
    """Removes the column that equals `amounts`, and gives its key."""
    for key, column in columns.items():
        if amounts is not None and np.array_equal(column, amounts):
            del columns[key]
            return key
    return None
