"""Redundant dummies in a system, where each equation must keep the span of its own regressors."""

from collections.abc import Sequence

from melo_engine.common.errors import quote
from melo_engine.data.design.redundancy import Alias, Redundancy, find_aliases
from melo_engine.data.sample import Sample
from melo_engine.models.iv_system.reduced_form import Equation


def without_redundant_dummies(
    sample: Sample, equations: Sequence[Equation], instruments: Sequence[str], intercept: bool
) -> Sample | None:
    exogenous = _shared_aliases(sample, [each.exogenous for each in equations], intercept)
    endogenous = _shared_aliases(sample, [each.endogenous for each in equations], intercept)
    dropped = {alias.column for alias in exogenous}
    included = sample.expand(dict.fromkeys(term for each in equations for term in each.exogenous))
    controls = [name for name in included if name not in dropped]
    unused = find_aliases(sample, instruments, intercept, given=controls)
    redundancy = Redundancy(sample, exogenous + endogenous, unused)
    for term in (term for each in equations for term in each.endogenous):
        kept = [name for name in sample.expand([term]) if name not in redundancy.dropped]
        if not kept:
            # Nothing is left to estimate, so the fit's refusal stands.
            return None
        for name in kept:
            redundancy.require_estimable(f"The coefficient of {quote(name)}", {name: 1.0})
    return redundancy.reduced()


def _shared_aliases(sample: Sample, lists: Sequence[Sequence[str]], intercept: bool) -> list[Alias]:
    """Of the dummies that are redundant in each of the lists of terms that has them."""
    distinct = dict.fromkeys(tuple(sorted(terms)) for terms in lists)
    found = {
        terms: {alias.column: alias for alias in find_aliases(sample, terms, intercept)}
        for terms in distinct
    }
    aliases = {column: alias for own in found.values() for column, alias in own.items()}
    return [
        alias
        for column, alias in aliases.items()
        if all(column in own for terms, own in found.items() if alias.term in terms)
    ]
