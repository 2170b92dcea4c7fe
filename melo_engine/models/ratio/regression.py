"""A regression of any family as the source of a ratio's parameters."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

from melo_engine.common.errors import InputError
from melo_engine.common.fields import PYTHON_ONLY, AsJson, Name, Names
from melo_engine.common.options import Options
from melo_engine.data.design.builder import Design
from melo_engine.data.sample import Label, Quotas, RowRoles, Sample
from melo_engine.data.table import Table
from melo_engine.inference.covariance import covariance_of, takes_codes
from melo_engine.numerics.work import Work
from melo_engine.posterior.families import LIKELIHOODS, Family
from melo_engine.posterior.families.interface import add_regressors
from melo_engine.posterior.families.poisson import PoissonLikelihood
from melo_engine.posterior.likelihood.fit import fit_likelihood
from melo_engine.posterior.likelihood.work import likelihood_work
from melo_engine.posterior.parameters.interface import Parameters
from melo_engine.posterior.parameters.likelihood import LikelihoodParameters
from melo_engine.posterior.parameters.poisson import is_sampled, poisson_parameters
from melo_engine.posterior.parameters.student import LinearParameters
from melo_engine.posterior.poisson.jackknife import require_few_refits
from melo_engine.posterior.poisson.work import poisson_work
from melo_engine.posterior.student import fit_regression
from melo_engine.targets.work import targets_work

FAMILY_FIELDS = sorted({field for each in LIKELIHOODS.values() for field in each.FIELDS})


@dataclass(frozen=True)
class Regression:
    """A regression on a frame. Its parameters are named after the regressors and `intercept`."""

    data: Annotated[Any, PYTHON_ONLY]
    outcome: Name
    """A column, or an expression over columns."""
    regressors: Names
    """Columns, or expressions over them such as `log(income)` and `age^2`."""
    family: Family = "linear"
    """The kind of regression: `poisson` for counts and other outcomes that are not negative, and
    `conditional_logit` for choices, with a row for each alternative."""
    intercept: Annotated[bool, PYTHON_ONLY] = True
    event: Label | None = None
    """For a probit, logit or conditional logit: the outcome's label that counts as 1."""
    trials: Annotated[str | int | None, AsJson(Name | None)] = None
    """For a probit or logit of counts such as 9 dead of 20: the column that the outcome is out
    of, an expression such as `dead + alive`, or one number for all rows."""
    exposure: Name | None = None
    """For `poisson`: the time or population behind each count, as a column or an expression. The
    coefficients are then those of a rate."""
    group: Name | None = None
    """For `conditional_logit`: the column that the rows of one choice share, or `a:b` for the
    combinations of two."""


def foreign_fields(regression: Regression) -> Iterator[tuple[str, str]]:
    """Each field that is given though its family doesn't take it, and a sentence that says so."""
    family = LIKELIHOODS.get(regression.family)
    for field in FAMILY_FIELDS:
        if getattr(regression, field) is not None and not (family and field in family.FIELDS):
            *others, last = (name for name, each in LIKELIHOODS.items() if field in each.FIELDS)
            which = f"families {', '.join(others)} and {last}" if others else f"family {last}"
            yield field, f"`regression.{field}` is for the {which}."


def check_regression(regression: Regression, shared: RowRoles) -> None:
    family = LIKELIHOODS.get(regression.family)
    if family and family.NO_ABSORB:
        shared.refuse("absorb", family.NO_ABSORB)
    for field, detail in foreign_fields(regression):
        # A released version ignored a linear regression's event.
        if family or field != "event":
            raise InputError("invalid_request", detail)


def read_regression(
    regression: Regression,
    shared: RowRoles,
    intercept: bool,
    table: Table | None,
    options: Options,
    quotas: Quotas,
    has_effects: bool,
) -> tuple[Sample, Design]:
    if family := LIKELIHOODS.get(regression.family):
        design = Design(family.row_roles(shared, regression), table, quotas)
        sample = family.read(design, regression, intercept, options, quotas)
        require_few_refits(sample, options)
        return sample, design
    design = Design(shared, table, quotas)
    add_regressors(design, design.add_number(regression.outcome), regression)
    # An average effect reads every column.
    is_codable = takes_codes(shared, options) and not has_effects
    return design.build(intercept, regression.regressors if is_codable else ()), design


def has_predictions(regression: Regression, shared: RowRoles) -> bool:
    family = LIKELIHOODS.get(regression.family)
    return family is None or not (family.RESPONSE is None or shared.absorb)


def is_always_sampled(regression: Regression) -> bool:
    return LIKELIHOODS.get(regression.family) not in (None, PoissonLikelihood)


def family_work(
    regression: Regression, sample: Sample, steps: int, count: int, options: Options
) -> Work:
    """Of a regression that is not linear, with `count` targets of so many steps."""
    family, maximum = LIKELIHOODS[regression.family], 0.0
    if family is PoissonLikelihood:
        maximum = poisson_work(sample, options)
        if not is_sampled(sample, options):
            return Work(maximum, targets_work(steps, count, len(sample.names), 0, options))
    work = likelihood_work(family, sample, regression.outcome, steps, count, options)
    return Work(maximum + work.checks, work.rest)


def regression_parameters(
    regression: Regression, sample: Sample, intercept: bool, options: Options
) -> Parameters:
    outcome, regressors = regression.outcome, sample.expand(regression.regressors)
    if family := LIKELIHOODS.get(regression.family):
        intercept = intercept and not sample.effects
        if family is PoissonLikelihood:
            return poisson_parameters(sample, outcome, regressors, intercept, options)
        fit = fit_likelihood(family, sample, outcome, regressors, intercept, options)
        parameters = LikelihoodParameters(fit)
        # Where several rows make one observation, the result still counts the rows.
        parameters.n_obs = sample.n_obs
        return parameters
    names, covariance = [*regressors, outcome], covariance_of(sample, options)
    return LinearParameters(fit_regression(names, None, sample, covariance, intercept))
