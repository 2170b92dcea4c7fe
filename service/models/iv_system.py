"""Runs an `iv_system` request."""

from melo_engine import Equation, Options, Result, estimate_iv_system
from service.limits import Limits
from service.models import work as costs
from service.models.design import Design
from service.models.model import Inputs, Work, required
from service.models.terms import refuse_functions_of
from service.schemas.iv_system import IvRequest
from service.tables import Table

EIGENVALUE_PRODUCTS = 300
"""Multiplications for each cubed row of the robust Anderson–Rubin set's eigenproblem."""


def read(request: IvRequest, table: Table | None, limits: Limits) -> Inputs:
    limits.enforce("max_targets", len(request.equations), "equations")
    design = Design(request, required(table), limits)
    included = dict.fromkeys(name for equation in request.equations for name in equation.exogenous)
    exogenous = design.add_regressors([*included, *request.instruments])
    for equation in request.equations:
        outcome = design.add_number(equation.outcome)
        endogenous = design.add_regressors(equation.endogenous)
        refuse_functions_of([outcome], endogenous, "The outcome cannot explain itself.")
        refuse_functions_of(
            [outcome, *endogenous],
            exogenous,
            "What depends on an endogenous variable is endogenous too: it can be neither "
            "an exogenous regressor nor an instrument.",
        )
    return design.build(request.intercept)


def work(request: IvRequest, inputs: Inputs, options: Options) -> Work:
    rows, size, equations = inputs.n_rows, len(inputs.names), _equations(request, inputs)
    n_endogenous = len({name for each in equations for name in (each.outcome, *each.endogenous)})
    checks = costs.factoring(rows, size) + len(equations) * costs.factoring(size, size)
    checks += len(equations) * costs.row_influences(rows, size, options)
    rest = checks + len(equations) * (50 * costs.CALL + size**2 * n_endogenous * costs.CELL)
    if options.standard_errors != "classical":
        excluded = (size - n_endogenous - len(each.exogenous) for each in equations)
        rest += sum((2 * n) ** 3 for n in excluded) * EIGENVALUE_PRODUCTS * costs.MULTIPLICATION
    slopes = sum(len(each.endogenous) for each in equations)
    rest += costs.direct_draws(
        options,
        normals=size * n_endogenous,
        cells=slopes**2 + size * sum((1 + len(each.endogenous)) ** 2 for each in equations),
        products=size**2 * (slopes + 2 * len(equations)),
    )
    return Work(checks, rest)


def estimate(request: IvRequest, inputs: Inputs, options: Options) -> Result:
    return estimate_iv_system(
        inputs.columns,
        equations=_equations(request, inputs),
        instruments=inputs.expand(request.instruments),
        intercept=request.intercept,
        options=options,
    )


def _equations(request: IvRequest, inputs: Inputs) -> list[Equation]:
    return [
        Equation(
            each.outcome, inputs.expand(each.endogenous), inputs.expand(each.exogenous), each.name
        )
        for each in request.equations
    ]
