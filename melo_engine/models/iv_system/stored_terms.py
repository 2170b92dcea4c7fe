"""Stored columns that pass as exogenous, but were computed from an endogenous variable."""

from collections.abc import Sequence

from melo_engine.common.errors import quote_all
from melo_engine.data.design.dependence import discrete_products, find_dependences, may_depend_on
from melo_engine.data.sample import Sample
from melo_engine.expressions.spelling import spelt
from melo_engine.results.warning_codes import ResultWarning


def stored_term_warnings(
    sample: Sample, endogenous: Sequence[str], exogenous: Sequence[str]
) -> list[ResultWarning]:
    """Both lists hold the request's terms, and `exogenous` has the instruments too."""
    suspects = [term for term in exogenous if term not in sample.dummies]
    if not suspects or not sample.n_rows:
        return []
    parts = sample.expand(term for term in exogenous if term not in sample.coded)
    variables = sample.expand(endogenous)
    values, suspected = sample.columns(variables), sample.columns(suspects)
    found: dict[str, str] = {}
    if may_depend_on(values, suspected if parts == suspects else sample.columns(parts)):
        columns = dict(zip([*variables, *parts], [*values, *sample.columns(parts)], strict=True))
        for variable in variables:
            others = [name for name in columns if name != variable]
            for each in find_dependences(columns, suspects, others, involving=variable):
                found.setdefault(each.column, each.term)
    for own, place in discrete_products(values, suspected):
        found.setdefault(suspects[place], f"{spelt(variables[own])}*(a dummy or count)")
    if not found:
        return []
    message = (
        f"In the data, {quote_all(found)} is {quote_all(found.values())}, up "
        "to units. What depends on an endogenous variable is endogenous too, so the estimates are "
        "biased while it counts as an exogenous regressor or an instrument. List it in "
        "`endogenous`, and add the same function of an instrument to `instruments`."
    )
    return [ResultWarning("dependent_terms", message)]
