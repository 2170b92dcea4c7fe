"""From a request's points, in terms of columns and labels, to values of the regressors."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.data.design.builder import Design
from melo_engine.data.design.dependence import Dependence, find_dependences
from melo_engine.data.design.outcomes import find_level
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
    resolver = _Resolver(regressors, design, sample)
    resolved = [resolver.resolve(point, f"at[{index}]") for index, point in enumerate(points)]
    sample.warnings += _dependence_warnings(points, resolved, regressors, design, sample)
    return resolved


def n_far_points(sample: Sample) -> int:
    """How many of the sample's points set a regressor outside its range."""
    named = {name for point in sample.points for name in point}.intersection(sample.names)
    ranges = {
        n: (each.min(), each.max()) for n, each in zip(named, sample.columns(named), strict=True)
    }
    return sum(
        any(not ranges[name][0] <= point[name] <= ranges[name][1] for name in named & point.keys())
        for point in sample.points
    )


class _Resolver:
    def __init__(self, regressors: Sequence[Term], design: Design, sample: Sample) -> None:
        self._regressors, self._design = regressors, design
        self._names = dict.fromkeys(sample.expand(term.text for term in regressors))
        weights = sample.weights
        self._means = {
            source: float(np.average(design.sources[source], weights=weights))
            for term in regressors
            for source in term.columns.values()
        }
        self._shares: dict[str, dict[int, float]] = {}
        for source, levels in design.levels.items():
            totals = np.bincount(design.sources[source].astype(int), weights)
            self._shares[source] = {code: float(totals[code] / totals.sum()) for code in levels}
        self._outcomes = {
            source: column
            for term in regressors
            for source, (column, _) in term.lags.items()
            if column in design.events
        }
        """The lags of an outcome that has labels."""
        self._labels = {c: design.table.labels(c).levels for c in set(self._outcomes.values())}

    def resolve(self, point: Mapping[str, Label], where: str) -> dict[str, float | str]:
        resolved, by_source = self._given(point, where)
        numbers = self._means | {s: v for s, v in by_source.items() if isinstance(v, float)}
        # A point may set log(x) itself, which its interactions then follow.
        stated = {t.meaning: float(point[t.text]) for t in self._regressors if _is_set(t, point)}
        shares = dict(self._shares)
        for source in shares.keys() & by_source.keys():
            levels = self._design.levels[source]
            shares[source] = {code: float(levels[code] == by_source[source]) for code in levels}

        def product(parts: Sequence[Term], text: str) -> float:
            value = math.prod(
                stated[part.meaning]
                if stated and part.meaning in stated
                else float(part.evaluate(numbers))
                for part in parts
            )
            if not math.isfinite(value):
                raise InputError("undefined_term", f"{quote(text)} is undefined at `{where}`.")
            return value

        for term in sorted(self._regressors, key=lambda term: len(term.parts)):
            dummies = self._design.dummies.get(term.text)
            if dummies is None:
                if term.text not in resolved and (term.column is None or term.column in by_source):
                    resolved[term.text] = product(term.parts, term.text)
            elif term.interacted:
                amount = product(next(iter(dummies.values())).numbers, term.text)
                for name, dummy in dummies.items():
                    share = math.prod(shares[source][code] for source, code in dummy.codes.items())
                    resolved.setdefault(name, amount * share if share else 0.0)
            else:
                source = str(term.source)
                codes = {name: dummy.codes[source] for name, dummy in dummies.items()}
                if source in by_source:
                    resolved |= {name: shares[source][code] for name, code in codes.items()}
                elif given := {
                    codes[name]: float(resolved[name]) for name in codes.keys() & resolved
                }:
                    # One dummy set to 1 sets the others to 0. The base level has what is left.
                    if 1 in given.values():
                        given = dict.fromkeys(codes.values(), 0.0) | given
                        resolved |= {name: given[code] for name, code in codes.items()}
                    own = {code: given.get(code, shares[source][code]) for code in codes.values()}
                    shares[source] = dict.fromkeys(shares[source], 1 - sum(own.values())) | own
        return resolved

    def _given(
        self, point: Mapping[str, Label], where: str
    ) -> tuple[dict[str, float | str], dict[str, float | str]]:
        """The point's values, by its own keys and by source."""
        by_key: dict[str, float | str] = {}
        by_source: dict[str, float | str] = {}
        for key, value in point.items():
            source, field = _source(key, self._design), f"{where}.{key}"
            if source in self._design.levels:
                by_key[key] = _level(value, list(self._design.levels[source].values()), field)
            elif source in self._outcomes:
                by_key[key] = self._lagged_outcome(value, self._outcomes[source], field)
            elif key in self._names or source in self._means:
                by_key[key] = _number(value, field)
            else:
                raise InputError(
                    "unknown_column",
                    f"`{where}` names {quote(key)}, which is not a regressor. The regressors are "
                    f"{quote_all(self._names, 20)}.",
                )
            by_source |= {source: by_key[key]} if source else {}
        return by_key, by_source

    def _lagged_outcome(self, value: Label, column: str, field: str) -> float:
        """One of the outcome's labels, or else a number on the scale on which the event is 1."""
        level = find_level(value, self._labels[column])
        if level is None:
            return _number(value, field)
        return float(level == find_level(self._design.events[column], self._labels[column]))


def _source(key: str, design: Design) -> str | None:
    """The column, or the lag of one, that a point's key names."""
    if (column := design.table.find(key)) or "lag" not in key:
        return column
    try:
        return Term.of(key, design.table).source
    except InputError:
        return None


def _is_set(term: Term, point: Mapping[str, Label]) -> bool:
    """Whether the point gives a value to the whole of this expression."""
    return term.source is None and term.text in point


def _dependence_warnings(
    points: Sequence[Mapping[str, Label]],
    resolved: Sequence[Mapping[str, float | str]],
    regressors: Sequence[Term],
    design: Design,
    sample: Sample,
) -> list[ResultWarning]:
    """Points at which a regressor that was computed from others doesn't follow them."""
    numeric = [term for term in regressors if term.text not in sample.dummies]
    plain = {term.source for term in numeric}
    sources = (source for term in regressors for source in term.columns.values())
    behind = {s: design.sources[s] for s in sources if s not in plain and s not in design.levels}
    # An interaction follows its parts, unless a point sets it.
    keys = {key for point in points for key in point}
    regressors = [term for term in regressors if not term.interacted or term.text in keys]
    names = sample.expand(term.text for term in regressors)
    if not names:
        return []
    columns = behind | dict(zip(names, sample.columns(names), strict=True))
    suspects = [term.text for term in numeric if term.text in columns]
    relations = find_dependences(columns, suspects, list(dict.fromkeys([*suspects, *columns])))
    if not relations:
        return []
    weights = sample.weights
    means = {name: float(np.average(each, weights=weights)) for name, each in columns.items()}
    formed = {term.text for term in numeric if term.source is None}
    broken: dict[str, Dependence] = {}
    is_moved = False
    for point, values in zip(points, resolved, strict=True):
        numbers = {key: value for key, value in values.items() if isinstance(value, float)}
        whole = means | {_source(key, design) or key: numbers[key] for key in numbers} | numbers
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
