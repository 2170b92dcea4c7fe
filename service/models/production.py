"""Runs a `quadratic_production` request."""

import contextlib

from melo_engine import Options, Result, estimate_production
from melo_engine.models.production.transformed import (
    Priced,
    function_between,
    transformation_warnings,
)
from service.limits import Limits
from service.models import work as costs
from service.models.design import Design
from service.models.model import Inputs, Work, required
from service.models.terms import Term, refuse_functions_of
from service.problems import Problem
from service.schemas.production import ProductionRequest
from service.tables import Table


def read(request: ProductionRequest, table: Table | None, limits: Limits) -> Inputs:
    design = Design(request, required(table), limits)
    output, input = design.add_number(request.output), design.add_number(request.input)
    controls = design.add_regressors(request.controls)
    refuse_functions_of([output], [input, *controls], "The output cannot explain itself.")
    refuse_functions_of(
        [input],
        controls,
        "The optimum holds the controls fixed, and the model squares the input itself. "
        "For another curve, use the model 'ratio'.",
    )
    inputs = design.build()
    inputs.warnings += transformation_warnings(
        _priced(output, design.table),
        _priced(input, design.table),
        request.input_price / request.output_price,
        request.controls,
        request.categorical,
    )
    return inputs


def _priced(term: Term, table: Table) -> Priced:
    """A stored column is compared with those that its name holds, as `lyield` does `yield`."""
    if term.column is None:
        return Priced.of_expression(term.expression)
    for name in table.names:
        if name and name != term.column and name.casefold() in term.column.casefold():
            with contextlib.suppress(Problem):
                values, source = table.numbers(term.column), table.numbers(name)
                if function := function_between(source, values):
                    return Priced(term.text, name, function)
    return Priced.of_name(term.text)


def work(request: ProductionRequest, inputs: Inputs, options: Options) -> Work:
    size = len(inputs.names) + 1
    checks = costs.factoring(inputs.n_rows, size)
    checks += costs.row_influences(inputs.n_rows, size, options)
    return Work(checks, costs.direct_draws(options, size, products=size**2))


def estimate(request: ProductionRequest, inputs: Inputs, options: Options) -> Result:
    return estimate_production(
        inputs.columns,
        output=request.output,
        input=request.input,
        output_price=request.output_price,
        input_price=request.input_price,
        controls=inputs.expand(request.controls),
        mean_deviation=request.mean_deviation,
        options=options,
    )
