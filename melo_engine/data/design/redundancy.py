"""Dummies that are exact linear functions of other columns, and what is estimable without them.

If a column d = X·w is left out, the fit is unchanged, but the other coefficients become β + w·β_d.
So g′β is estimable just when g′w = 0. Only a fit that has failed for want of rank comes here.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.data.coded_columns import only
from melo_engine.data.comparisons import resolved
from melo_engine.data.design.within import Within
from melo_engine.data.sample import Sample
from melo_engine.expressions.parameters import ParameterNames
from melo_engine.expressions.program import Expression
from melo_engine.expressions.term_parser import split_outside_brackets
from melo_engine.numerics.arrays import Floats, coefficient_names
from melo_engine.numerics.factor import NEGLIGIBLE_PART
from melo_engine.numerics.rank import dependent_columns
from melo_engine.results.warning_codes import ResultWarning

RANK_FAULTS = ("collinear_columns", "constant_column", "too_few_rows")
"""The refusals that redundant dummies can cause."""
PROBE_SCALES = (1.0, -1.0, 1e-3, 1e-6, 1e3)


@dataclass(frozen=True)
class Alias:
    """A dummy of `term` that equals the sum of these columns times their weights, up to effects."""

    column: str
    term: str
    weights: Mapping[str, float]


def parts_of(term: str) -> list[str]:
    return sorted(part.strip("`") for part in split_outside_brackets(term, ":"))


def find_aliases(
    sample: Sample, terms: Sequence[str], intercept: bool, given: Sequence[str] = ()
) -> list[Alias]:
    """The redundant dummies of `terms`, beside the columns `given`, which all stay.

    Whatever the request's order, an interaction's dummies go before a main effect's, a small term's
    before a large one's, and a term's first level before its others. A column that the request
    names is refused if the dummies span it.
    """
    generated = sorted(
        {term for term in terms if term in sample.dummies},
        key=lambda term: (
            [term] != sample.coded[:1],
            len(parts_of(term)),
            -len(sample.dummies[term]),
            parts_of(term),
        ),
    )
    if not generated or list(terms) == sample.coded[:1]:
        return []
    term_of = {name: term for term in generated for name in reversed(sample.dummies[term])}
    names = [*given, *term_of, *(term for term in terms if term not in sample.dummies)]
    within = Within(sample)
    factor = within.factor_of(sample, names, intercept and not within.absorbed, may_vanish=True)
    places, weights = dependent_columns(factor.upper, factor.intercept)
    found = {
        factor.names[place]: {factor.names[at]: float(own[at]) for at in np.flatnonzero(own)}
        for place, own in zip(places, weights.T, strict=True)
    }
    for name in (term for term in terms if term in found and term not in generated):
        spanning = dict.fromkeys(term_of.get(each, each) for each in found[name])
        if spanning.keys() & generated:
            effects = f" and the fixed effects of {quote_all(sample.effects)}"
            raise InputError(
                "collinear_columns",
                f"{quote(name)} is an exact linear function of {quote_all(spanning)}"
                f"{effects * bool(sample.effects)}, so it has no effect of its own to estimate. "
                "Remove it.",
            )
    return [
        Alias(name, term, found[name])
        for term in generated
        for name in sample.dummies[term]
        if name in found
    ]


class Redundancy:
    """`aliases` are among the regressors. `unused` are instruments, which have no coefficients."""

    def __init__(self, sample: Sample, aliases: Sequence[Alias], unused: Sequence[Alias] = ()):
        self._sample, self._aliases = sample, aliases
        self.dropped = dict.fromkeys(alias.column for alias in (*aliases, *unused))
        self._needs_unusual_base = False

    def reduced(self) -> Sample | None:
        """The sample without those dummies, and with a warning; None if there are none."""
        sample, dropped = self._sample, self.dropped
        if not dropped:
            return None
        self.require_effects()
        kept = {at: name for at, name in enumerate(sample.names) if name not in dropped}
        return replace(
            sample,
            names=list(kept.values()),
            values=only(sample.values, kept),
            dummies={
                term: [name for name in names if name not in dropped]
                for term, names in sample.dummies.items()
            },
            points=[
                {name: value for name, value in point.items() if name not in dropped}
                for point in sample.points
            ],
            warnings=[*sample.warnings, self._warning()],
        )

    def unmet(self, gradient: Mapping[str, float]) -> list[Alias]:
        """The aliases on whose removal this linear function of all the coefficients depends."""
        return [
            alias
            for alias in self._aliases
            if not _cancels(
                [
                    -gradient.get(alias.column, 0.0),
                    *(weight * gradient.get(name, 0.0) for name, weight in alias.weights.items()),
                ]
            )
        ]

    def require_estimable(self, what: str, gradient: Mapping[str, float]) -> None:
        """A function of the kept coefficients, which may be differences from a new base level."""
        for alias in self.unmet(gradient):
            rebased = self._rebased.get(alias.column, ())
            others = {name: w for name, w in alias.weights.items() if name not in rebased}
            if not _cancels([weight * gradient.get(name, 0.0) for name, weight in others.items()]):
                raise InputError(
                    "collinear_columns",
                    f"{what} cannot be estimated from these rows: the effect of "
                    f"{quote_all(name for name in others if gradient.get(name))} cannot be told "
                    f"from that of {quote(alias.column)}, which is an exact linear function of "
                    f"other columns. Merge some levels, or remove {quote(alias.term)}.",
                )
            self._needs_unusual_base |= not self._is_usual_base(alias)

    def require_targets(
        self, targets: Mapping[str, Sequence[str]], regressors: Sequence[str], intercept: bool
    ) -> None:
        """`targets` holds each one's expressions. An unknown name is left for the fit to refuse."""
        names = coefficient_names(regressors, intercept and not self._sample.effects)
        self.require_targets_of(targets, [({name: name for name in names}, self._aliases)])

    def require_targets_of(
        self,
        targets: Mapping[str, Sequence[str]],
        equations: Sequence[tuple[Mapping[str, str], Sequence[Alias]]],
    ) -> None:
        """Each equation has its columns by their parameters' names, and its own aliases."""
        columns = {name: column for own, _ in equations for name, column in own.items()}
        parameters = ParameterNames(list(columns))
        parts = [(own, Redundancy(self._sample, aliases)) for own, aliases in equations]
        for target, texts in targets.items():
            for expression in map(parameters.parse, texts):
                if needed := [n for n in expression.names if columns.get(n) in self.dropped]:
                    raise InputError(
                        "collinear_columns",
                        f"Target {quote(target)} needs {quote_all(needed)}, which has no "
                        f"coefficient of its own. {self._warning().message}",
                    )
                for gradient, (own, part) in product(_gradients(expression), parts):
                    slopes = {own[name]: slope for name, slope in gradient.items() if name in own}
                    part.require_estimable(f"Target {quote(target)}", slopes)
                    self._needs_unusual_base |= part._needs_unusual_base

    def require_effects(self) -> None:
        """Each row that an average effect changes must obey the relations that every row obeys."""
        sample = self._sample
        if not sample.comparisons:
            return
        observed = dict(zip(sample.names, sample.values, strict=True))
        # Any weights will do, unless they let the rows' faults cancel.
        weights = np.random.default_rng(0).uniform(size=sample.n_rows)
        for each in sample.comparisons:
            rows, is_slope = each.rows(sample.carried), each.effect.contrast == "slope"
            for columns in each.columns:
                changes = {
                    name: float((weights * (new - (0 if is_slope else observed[name])))[rows].sum())
                    for name, new in resolved(columns, sample.carried).items()
                }
                if unmet := self.unmet(changes):
                    raise InputError(
                        "collinear_columns",
                        f"The average effect {quote(each.effect.name)} needs the effect of "
                        f"{quote(unmet[0].column)}, which these rows cannot tell from the other "
                        f"columns' effects. Merge some levels, or remove {quote(unmet[0].term)}.",
                    )

    @cached_property
    def _rebased(self) -> dict[str, set[str]]:
        """Each dropped dummy that is now a base level, and the dummies measured from it."""
        counts = Counter(name for alias in self._aliases for name in alias.weights)
        found = {}
        for alias in self._aliases:
            own = alias.weights.keys() & self._sample.dummies[alias.term]
            if own and all(
                counts[name] == 1 and _cancels([alias.weights[name], 1]) for name in own
            ):
                found[alias.column] = own
        return found

    def _is_usual_base(self, alias: Alias) -> bool:
        """Whether it is the one base of its whole term, which had none from a lower-order term."""
        dummies, parts = self._sample.dummies, set(parts_of(alias.term))
        margins = self._sample.expand(term for term in dummies if set(parts_of(term)) < parts)
        kept = set(dummies[alias.term]) - self.dropped.keys()
        return self._rebased[alias.column] == kept and alias.weights.keys().isdisjoint(margins)

    def _warning(self) -> ResultWarning:
        effects = " and the fixed effects" if self._sample.effects else ""
        message = (
            f"These dummies were left out, since each is zero or an exact linear function of the "
            f"other columns{effects}: {quote_all(self.dropped)}. The fitted values are the same."
        )
        for term in dict.fromkeys(a.term for a in self._aliases if a.column in self._rebased):
            bases = [name for name in self._sample.dummies[term] if name in self._rebased]
            message += (
                f" {quote_all(bases)} became the base of {quote(term)}, so each coefficient that "
                "shares that base is a difference from it."
            )
        rebased = {name for names in self._rebased.values() for name in names}
        mixed = dict.fromkeys(n for a in self._aliases for n in a.weights if n not in rebased)
        if mixed:
            message += (
                f" The coefficients of {quote_all(mixed)} now include a dropped dummy's effect, so "
                "don't read them alone."
            )
        return ResultWarning(
            "terms_dropped", message, "caution" if self._needs_unusual_base else "info"
        )


def _cancels(summands: Sequence[float]) -> bool:
    return abs(sum(summands)) <= NEGLIGIBLE_PART * sum(map(abs, summands))


def _gradients(expression: Expression) -> Iterator[dict[str, float]]:
    """At arbitrary points of several sizes, since it may be flat or undefined at some. If it is
    undefined at all of them, each of its parameters must be estimable alone."""
    names = expression.names
    positions = {name: place for place, name in enumerate(names)}
    point: Floats = np.random.default_rng(0).uniform(0.1, 0.9, len(names))
    gradients = [expression.linearise(positions, scale * point)[1] for scale in PROBE_SCALES]
    defined = [each for each in gradients if np.isfinite(each).all() and each.any()]
    for gradient in defined or np.eye(len(names)):
        yield dict(zip(names, gradient.tolist(), strict=True))
