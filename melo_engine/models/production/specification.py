"""What the production model asks for, and the function that Python callers use."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

from melo_engine.common.errors import InputError, quote
from melo_engine.common.fields import Name, Names, NonNegative, Positive
from melo_engine.common.options import Options
from melo_engine.data.design.builder import Design
from melo_engine.data.design.redundancy import Redundancy, find_aliases
from melo_engine.data.sample import Quotas, Sample
from melo_engine.data.table import Table
from melo_engine.data.terms import refuse_functions_of
from melo_engine.models.library import Keywords, estimate, read_data
from melo_engine.models.production.estimate import Curve, estimate_optimum, fit_curve
from melo_engine.models.production.groups import GroupTargets, interactions_with
from melo_engine.models.production.plateau.estimate import estimate_plateau
from melo_engine.models.production.plateau.fit import PlateauFit, fit_plateau, plateau_work
from melo_engine.models.production.result import CurveName, ProductionResult
from melo_engine.models.production.transformed import Priced, transformation_warnings
from melo_engine.models.steps import Specification
from melo_engine.numerics.work import CALL, CELL, Work, factoring
from melo_engine.posterior.least_squares_work import fitting_work, scoring_work
from melo_engine.posterior.monte_carlo import direct_work


@dataclass(frozen=True, kw_only=True)
class Production(Specification[Curve | PlateauFit, ProductionResult]):
    output: Name
    """The output's column, or an expression over columns."""
    input: Name
    """The input's column, or an expression over columns. The model makes the curve from it."""
    output_price: Positive
    """The price of one unit of output."""
    input_price: NonNegative
    """The price of one unit of input. Zero gives the input of the largest output."""
    controls: Names = ()
    """Other columns or expressions that shift the output."""
    mean_deviation: bool = False
    """Follows the paper, which centres the data and doesn't count the lost degree of freedom."""
    curve: CurveName = "quadratic"
    """The output's response to the input. A plateau rises to a knee, along a parabola or a line,
    and is flat beyond it. Its estimate minimises lost profit, and never needs the sampler."""

    @property
    def is_least_squares(self) -> bool:
        return True

    @property
    def never_samples(self) -> bool:
        return self.curve != "quadratic"

    def check(self, options: Options) -> None:
        super().check(options)
        if self.mean_deviation and self.curve != "quadratic":
            raise InputError(
                "invalid_request", "`mean_deviation` follows the paper, whose `curve` is quadratic."
            )

    def read(self, table: Table | None, options: Options, quotas: Quotas) -> Sample:
        design = Design(self, table, quotas)
        output = design.add_number(self.output)
        input = design.add_number(self.input, is_regressor=True)
        controls = design.add_regressors(self.controls)
        refuse_functions_of([output], [input, *controls], "The output cannot explain itself.")
        crossed = interactions_with(input, controls)
        refuse_functions_of(
            [input],
            [term for term in controls if term not in crossed],
            "The optimum holds the controls fixed, and the model makes the curve from the input "
            "itself. For another curve, use the model 'ratio'.",
        )
        sample = design.build()
        rate = self.input_price / self.output_price
        priced = Priced.of(output, design.table), Priced.of(input, design.table)
        if crossed and self.curve != "quadratic":
            raise InputError(
                "duplicate_role",
                f"{quote(crossed[0].text)} is an interaction with the input, so there is no single "
                "knee or optimum. Send each group's rows as a request of its own.",
            )
        if crossed:
            is_mispriced = rate > 0 and any(each.is_transformed for each in priced)
            groups = GroupTargets(output, input, controls, design, sample.weights)
            raise groups.refusal(None if is_mispriced else rate)
        sample.warnings += transformation_warnings(*priced, rate, self.controls)
        return sample

    def work(self, sample: Sample, options: Options) -> Work:
        rows, size = sample.n_rows, len(sample.names) + 1
        checks = factoring(rows, size)
        rest = checks + 20 * rows * CELL + 2 * scoring_work(sample, 1, options)
        checks = max(checks, fitting_work(sample))
        if self.curve != "quadratic":
            return Work(checks + plateau_work(sample, self.input), 2 * rest + 400 * CALL)
        return Work(checks, rest + direct_work(options, size, products=size**2))

    def fit(self, sample: Sample, options: Options) -> Curve | PlateauFit:
        controls = sample.expand(self.controls)
        if self.curve != "quadratic":
            return fit_plateau(sample, self.output, self.input, controls, self.curve, options)
        return fit_curve(sample, self.output, self.input, controls, self.mean_deviation, options)

    def without_redundant(self, sample: Sample) -> Sample | None:
        return Redundancy(sample, find_aliases(sample, self.controls, intercept=True)).reduced()

    def estimate(
        self, fit: Curve | PlateauFit, sample: Sample, options: Options
    ) -> ProductionResult:
        price_ratio = self.input_price / self.output_price
        if isinstance(fit, PlateauFit):
            return estimate_plateau(fit, price_ratio, options)
        return estimate_optimum(fit, price_ratio, options)


def estimate_production(
    data: Any,
    *,
    output: str,
    input: str,
    output_price: float,
    input_price: float,
    controls: Sequence[str] = (),
    mean_deviation: bool = False,
    curve: CurveName = "quadratic",
    options: Options | None = None,
    **keywords: Unpack[Keywords],
) -> ProductionResult:
    """The input that maximises profit when y = β₀ + β₁x + β₂x² + controls.

    With r the input's price over the output's, and V the posterior covariance of β:

        ω* = [(r − β̂₁)β̂₂ − V₁₂] / [2(β̂₂² + V₂₂)]

    The plug-in is (r − β̂₁)/2β̂₂, and the robust set is Fieller's (1954).

    On a plateau `curve`, the estimate maximises the posterior mean of profit, the plug-in is
    least squares, and the robust set is the profile likelihood's.

    Args:
        data: A pandas, polars or Arrow frame, or a dict of columns.
        output: The output's column, or an expression over columns.
        input: The input's. The model makes the curve from it.
        output_price: The price of a unit of output.
        input_price: The price of a unit of input. Zero gives the input of the largest output.
        controls: Other columns or expressions that shift the output.
        mean_deviation: Follows the paper in not counting the intercept's degree of freedom.
        curve: `quadratic`, `quadratic_plateau` or `linear_plateau`.
        options: The method, the kind of standard error and the sampler's settings.
        **keywords: `categorical`, `missing`, `cluster` and the others of `Keywords`.

    Example:
        >>> trial = {
        ...     "nitrogen": [0, 40, 80, 120, 160, 200, 240, 280],
        ...     "yield": [5.1, 6.9, 8.4, 9.3, 10.0, 10.2, 10.3, 9.8],
        ... }
        >>> result = estimate_production(
        ...     trial, output="yield", input="nitrogen", output_price=118, input_price=0.66
        ... )
        >>> round(result.estimates[0].estimate)
        188
    """
    return estimate(Production, read_data(data, keywords), locals())
