"""From a request's points, in terms of columns and labels, to values of the regressors."""

import math
from collections.abc import Mapping, Sequence

from melo_engine.errors import quote, quote_all
from service.models.design import Design, dummy_name
from service.models.model import Inputs
from service.models.outcomes import find_level
from service.models.terms import Term
from service.problems import Problem
from service.schemas.common import Label


def resolve_points(
    points: Sequence[Mapping[str, Label]],
    regressors: Sequence[Term],
    design: Design,
    inputs: Inputs,
) -> list[dict[str, float | str]]:
    """Each point, with every regressor that its values determine. The others stay left out."""
    names = set(inputs.expand(term.text for term in regressors))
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
                raise Problem(
                    "unknown_column",
                    f"`{where}` names {quote(key)}, which is not a regressor. The regressors are "
                    f"{quote_all(inputs.expand(term.text for term in regressors), 20)}.",
                )
        numbers = means | {c: v for c, v in by_column.items() if isinstance(v, float)}
        for term in regressors:
            if dummies := inputs.dummies.get(term.text):
                resolved |= _dummy_values(term, dummies, by_column, resolved)
            elif term.text not in resolved and by_column.keys() & term.columns.values():
                resolved[term.text] = value = float(term.evaluate(numbers))
                if not math.isfinite(value):
                    raise Problem(
                        "undefined_term", f"{quote(term.text)} is undefined at `{where}`."
                    )
        return resolved

    return [resolve(point, f"at[{index}]") for index, point in enumerate(points)]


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
        raise Problem(
            "invalid_request",
            f"`{field}` is {quote(value)}, but the levels in the data are {quote_all(levels, 20)}.",
        )
    return level


def _number(value: Label, field: str) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except ValueError:
        pass
    raise Problem("invalid_request", f"`{field}` must be a finite number, not {quote(value)}.")
