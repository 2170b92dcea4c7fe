"""Runs a `ratio` request."""

import numpy as np

from melo_engine import Draws, Options, Regression, Result, Summary, Target, estimate_ratio
from melo_engine.errors import quote
from service.limits import Limits
from service.models import work as costs
from service.models.design import Design
from service.models.model import Inputs, Work, refuse_unneeded, required
from service.models.terms import refuse_functions_of
from service.problems import Problem
from service.schemas.ratio import RatioRequest, RatioSummary
from service.schemas.reading import ReadOptions
from service.tables import Table, table_from_json


def read(request: RatioRequest, table: Table | None, limits: Limits) -> Inputs:
    limits.enforce("max_targets", len(request.targets), "targets")
    if request.summary is not None:
        refuse_unneeded(table, "summary")
        limits.enforce("max_columns", len(request.summary.estimates), "parameters")
        return Inputs(list(request.summary.estimates))
    if request.regression is None:
        refuse_unneeded(table, "draws")
        return _read_draws(table_from_json(request.draws, limits, request.reading or ReadOptions()))
    design, regression = Design(request, required(table), limits), request.regression
    if request.has_binary_outcome:
        outcome = design.add_binary(regression.outcome, regression.event)
    else:
        outcome = design.add_number(regression.outcome)
    regressors = design.add_regressors(regression.regressors)
    refuse_functions_of([outcome], regressors, "The outcome cannot explain itself.")
    inputs = design.build(request.intercept)
    if request.standard_errors != "classical":
        # Each estimate keeps its derivative with respect to each row.
        limits.enforce("max_cells", len(request.targets) * inputs.n_rows, "targets times rows")
    return inputs


def work(request: RatioRequest, inputs: Inputs, options: Options) -> Work:
    rows, size, count = inputs.n_rows, len(inputs.names), len(request.targets)
    # An expression has fewer steps than characters.
    steps = sum(len(each.numerator) + len(each.denominator or "") for each in request.targets) // 2
    if request.has_binary_outcome:
        return costs.binary_regression(rows, size, steps, count, options)
    checks = costs.factoring(max(rows, 10 * size), size) + steps * costs.CALL
    checks += costs.row_influences(rows, size + count, options)
    if request.regression is None and request.summary is None:
        return Work(checks, 10 * checks + rows * steps * costs.CELL)
    scored_rows = 0 if options.standard_errors == "classical" else rows
    products = (size + scored_rows) * (size + 2 * count)
    return Work(checks, checks + costs.direct_draws(options, size, steps + scored_rows, products))


def estimate(request: RatioRequest, inputs: Inputs, options: Options) -> Result:
    source: Regression | Summary | Draws
    if regression := request.regression:
        regressors = inputs.expand(regression.regressors)
        source = Regression(
            inputs.columns, regression.outcome, regressors, regression.family, request.intercept
        )
    elif summary := request.summary:
        source = Summary(summary.estimates, _covariance(summary), summary.degrees_of_freedom)
    else:
        source = Draws(inputs.columns)
    targets = [
        Target(each.name, each.numerator, "1" if each.denominator is None else each.denominator)
        for each in request.targets
    ]
    return estimate_ratio(source, targets=targets, options=options)


def _read_draws(draws: Table) -> Inputs:
    values = np.ascontiguousarray(draws.matrix(draws.names).T)
    if np.isnan(values).any():
        column, row = np.argwhere(np.isnan(values))[0].tolist()
        raise Problem(
            "missing_values",
            f"`draws` has a gap for {quote(draws.names[column])} in {draws.row_name(row)}.",
        )
    return Inputs(list(draws.names), values)


def _covariance(summary: RatioSummary) -> list[list[float]]:
    matrix, names = summary.covariance, summary.estimates
    if isinstance(matrix, list):
        return matrix
    try:
        return [[matrix[row][column] for column in names] for row in names]
    except KeyError as error:
        detail = f"`summary.covariance` lacks an entry for {quote(error.args[0])}."
        raise Problem("invalid_covariance", detail) from None
