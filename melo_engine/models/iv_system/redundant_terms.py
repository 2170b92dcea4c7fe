"""Redundant dummies in a system, where each equation must keep the span of its own regressors."""

from collections.abc import Sequence

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.data.design.redundancy import Alias, Redundancy, find_aliases
from melo_engine.data.sample import Sample
from melo_engine.models.iv_system.reduced_form import Equation, equation_names
from melo_engine.models.iv_system.targets import parameter_names
from melo_engine.numerics.arrays import coefficient_names
from melo_engine.targets.binding import Target


def without_redundant_dummies(
    sample: Sample,
    equations: Sequence[Equation],
    instruments: Sequence[str],
    intercept: bool,
    targets: Sequence[Target],
) -> Sample | None:
    by_exogenous = _shared_aliases(sample, [each.exogenous for each in equations], intercept)
    by_endogenous = _shared_aliases(sample, [each.endogenous for each in equations], intercept)
    exogenous, endogenous = (
        list({alias.column: alias for own in found for alias in own}.values())
        for found in (by_exogenous, by_endogenous)
    )
    dropped = {alias.column for alias in exogenous}
    included = list(dict.fromkeys(term for each in equations for term in each.exogenous))
    if any(len(each.exogenous) < len(included) for each in equations):
        _refuse_aliases_across(find_aliases(sample, included, intercept), len(dropped))
    controls = [name for name in sample.expand(included) if name not in dropped]
    unused = find_aliases(sample, instruments, intercept, given=controls)
    redundancy = Redundancy(sample, exogenous + endogenous, unused)
    for term in (term for each in equations for term in each.endogenous):
        kept = [name for name in sample.expand([term]) if name not in redundancy.dropped]
        if not kept:
            # Nothing is left to estimate, so the fit's refusal stands.
            return None
        for name in kept:
            redundancy.require_estimable(f"The coefficient of {quote(name)}", {name: 1.0})
    has_intercept = intercept and not sample.effects
    coefficients = {
        label: coefficient_names(sample.expand([*each.endogenous, *each.exogenous]), has_intercept)
        for label, each in zip(equation_names(equations), equations, strict=True)
    }
    names = parameter_names(coefficients, targets) if targets else []
    aliases = (first + second for first, second in zip(by_exogenous, by_endogenous, strict=True))
    redundancy.require_targets_of(
        {target.name: (target.numerator, target.denominator) for target in targets},
        list(zip(names, aliases, strict=False)),
    )
    return redundancy.reduced()


def _refuse_aliases_across(aliases: Sequence[Alias], n_dropped: int) -> None:
    """The equations share one reduced form, which cannot hold a dummy beside those that span it."""
    if len(aliases) > n_dropped:
        terms = quote_all(dict.fromkeys(alias.term for alias in aliases))
        raise InputError(
            "collinear_columns",
            f"Dummies of {terms} are exact linear functions of the other equations' regressors. "
            "Give the equations the same categorical regressors, or send each equation in its "
            "own request, with the others' regressors among its `instruments`.",
        )


def _shared_aliases(
    sample: Sample, lists: Sequence[Sequence[str]], intercept: bool
) -> list[list[Alias]]:
    """For each list of terms, its dummies that are redundant in every list that has them."""
    distinct = dict.fromkeys(tuple(sorted(terms)) for terms in lists)
    found = {
        terms: {alias.column: alias for alias in find_aliases(sample, terms, intercept)}
        for terms in distinct
    }
    shared = {
        terms: [
            alias
            for column, alias in aliases.items()
            if all(column in own for others, own in found.items() if alias.term in others)
        ]
        for terms, aliases in found.items()
    }
    return [shared[tuple(sorted(terms))] for terms in lists]
