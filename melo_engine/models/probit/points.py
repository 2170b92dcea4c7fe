"""From a request's points, in terms of columns and labels, to values of the regressors."""

import math
from collections.abc import Mapping, Sequence

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.data.dependence import Dependence, find_dependences
from melo_engine.data.design import Design, dummy_name
from melo_engine.data.outcomes import find_level
from melo_engine.data.sample import Label, Sample
from melo_engine.data.terms import Term
from melo_engine.results.warning_codes import ResultWarning


def resolve_points(
    points: Sequence[Mapping[str, Label]],
    regressors: Sequence[Term],
    design: Design,
    sample: Sample,
) -> list[dict[str, float | str]]:
    """Each point, with its terms formed from the columns that it names and the others' means."""
    names = set(sample.expand(term.text for term in regressors))
    means = {
        column: float(design.sources[column].mean())
        for term in regressors
        for column in term.columns.values()
    }

    def resolve(point: Mapping[str, Label], where: str) -> dict[str, float | str]:
        resolved: dict[str, float | str] = {}
        by_column: dict[str, float | str] = {}
        for key, value in point.items():
            column = design.table.find(key)
            if column is not None and column in design.levels:
                levels = list(design.levels[column].values())
                by_column[column] = resolved[key] = _level(value, levels, f"{where}.{key}")
            elif key in names or column in means:
                resolved[key] = _number(value, f"{where}.{key}")
                by_column |= {column: resolved[key]} if column else {}
            else:
                raise InputError(
                    "unknown_column",
                    f"`{where}` names {quote(key)}, which is not a regressor. The regressors are "
                    f"{quote_all(sample.expand(term.text for term in regressors), 20)}.",
                )
        numbers = means | {c: v for c, v in by_column.items() if isinstance(v, float)}
        for term in regressors:
            if dummies := sample.dummies.get(term.text):
                resolved |= _dummy_values(term, dummies, by_column, resolved)
            elif term.text not in resolved and (term.column is None or term.column in by_column):
                resolved[term.text] = value = float(term.evaluate(numbers))
                if not math.isfinite(value):
                    raise InputError(
                        "undefined_term", f"{quote(term.text)} is undefined at `{where}`."
                    )
        return resolved

    resolved = [resolve(point, f"at[{index}]") for index, point in enumerate(points)]
    sample.warnings += _dependence_warnings(points, resolved, regressors, design, sample)
    return resolved


def _dependence_warnings(
    points: Sequence[Mapping[str, Label]],
    resolved: Sequence[Mapping[str, float | str]],
    regressors: Sequence[Term],
    design: Design,
    sample: Sample,
) -> list[ResultWarning]:
    """Points at which a regressor that was computed from others doesn't follow them."""
    numeric = [term for term in regressors if term.text not in sample.dummies]
    plain = {term.column for term in numeric}
    behind = {c: design.sources[c] for t in numeric for c in t.columns.values() if c not in plain}
    names = sample.expand(term.text for term in regressors)
    columns = behind | dict(zip(names, sample.columns(names), strict=True))
    suspects = [term.text for term in numeric]
    relations = find_dependences(columns, suspects, list(dict.fromkeys([*suspects, *columns])))
    means = {name: float(column.mean()) for name, column in columns.items()} if relations else {}
    formed = {term.text for term in numeric if term.column is None}
    broken: dict[str, Dependence] = {}
    is_moved = False
    for point, values in zip(points, resolved, strict=True):
        numbers = {key: value for key, value in values.items() if isinstance(value, float)}
        whole = means | {design.table.find(key) or key: numbers[key] for key in numbers} | numbers
        for relation in relations:
            # A point that sets log(x) itself leaves x open.
            is_open = formed & point.keys() and behind.keys() & relation.parts
            if not is_open and not relation.holds_at(whole):
                broken[relation.column] = relation
                involved = {relation.column, *relation.parts}
                is_moved |= any(whole[name] != means[name] for name in involved)
    if not broken:
        return []
    message = (
        f"In the data, {quote_all(broken)} is {quote_all(each.term for each in broken.values())}, "
        "up to units, but a point holds it apart from its parts, where no row could be. Write that "
        "term in `regressors` instead, and give the point its columns only."
    )
    return [ResultWarning("dependent_terms", message, "critical" if is_moved else "caution")]


def _dummy_values(
    term: Term,
    dummies: list[str],
    by_column: Mapping[str, float | str],
    given: Mapping[str, float | str],
) -> dict[str, float]:
    """A label, or one dummy set to 1, sets the column's other dummies to 0."""
    if term.column in by_column:
        chosen = dummy_name(term.text, str(by_column[str(term.column)]))
        return {name: float(name == chosen) for name in dummies}
    if any(given.get(name) == 1 for name in dummies):
        return {name: 0.0 for name in dummies if name not in given}
    return {}


def _level(value: Label, levels: list[str], field: str) -> str:
    level = find_level(value, levels)
    if level is None:
        raise InputError(
            "invalid_request",
            f"`{field}` is {quote(value)}, but the levels in the data are {quote_all(levels, 20)}.",
        )
    return level


def _number(value: Label, field: str) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError("invalid_request", f"`{field}` must be a finite number, not {quote(value)}.")
