"""Runs a `probit` request."""

from melo_engine import NormalPrior, Options, Result, estimate_probit
from service.limits import Limits
from service.models import work as costs
from service.models.design import Design
from service.models.model import Inputs, Work, required
from service.models.points import resolve_points
from service.models.terms import refuse_functions_of
from service.schemas.probit import ProbitRequest
from service.tables import Table


def read(request: ProbitRequest, table: Table | None, limits: Limits) -> Inputs:
    limits.enforce("max_points", len(request.at), "points in `at`")
    design = Design(request, required(table), limits)
    outcome = design.add_binary(request.outcome, request.event)
    regressors = design.add_regressors(request.regressors)
    refuse_functions_of([outcome], regressors, "The outcome cannot explain itself.")
    inputs = design.build(request.intercept)
    # Each estimate keeps its derivative with respect to each row.
    limits.enforce("max_cells", 2 * len(request.at) * inputs.n_rows, "estimates times rows")
    inputs.points = resolve_points(request.at or [{}], regressors, design, inputs)
    return inputs


def work(request: ProbitRequest, inputs: Inputs, options: Options) -> Work:
    estimates = 2 * len(inputs.points)
    return costs.binary_regression(
        inputs.n_rows, len(inputs.names), 3 * estimates, estimates, options
    )


def estimate(request: ProbitRequest, inputs: Inputs, options: Options) -> Result:
    regressors = inputs.expand(request.regressors)
    result = estimate_probit(
        inputs.columns,
        outcome=request.outcome,
        regressors=regressors,
        at=[{n: float(point[n]) for n in regressors if n in point} for point in inputs.points],
        prior=NormalPrior(request.prior.mean, request.prior.variance) if request.prior else None,
        intercept=request.intercept,
        options=options,
    )
    for index, entry in enumerate(result.estimates):
        entry.at = inputs.points[index // 2] | (entry.at or {})
    return result
