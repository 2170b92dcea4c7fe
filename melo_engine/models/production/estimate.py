"""The profit-maximising input of y = β₀ + β₁x + β₂x² + controls: (r − β₁) / 2β₂."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from melo_engine.arrays import Columns, Floats, numeric_columns, require_distinct, require_rows
from melo_engine.distributions import critical_t, t_cdf
from melo_engine.errors import InputError, quote
from melo_engine.guard import estimator
from melo_engine.models.production.lack_of_fit import GRID, reject_quadratic
from melo_engine.models.production.warnings import (
    curvature_warnings,
    dependent_control_warnings,
    misfit_warning,
    range_warnings,
)
from melo_engine.options import Options
from melo_engine.ratios import Ratios, linear_melo
from melo_engine.reporting import Values, result_fields
from melo_engine.results import Coefficient, Interval, Result
from melo_engine.sandwich import cluster_warnings
from melo_engine.student import REGRESSION_PRIOR, fit_regression


@dataclass
class ProductionDiagnostics:
    """The fitted production curve."""

    coefficients: list[Coefficient]
    """Least squares: the intercept, the input, its square, then the controls."""
    r_squared: float
    """The share of the output's variance that the fit explains."""
    curvature: Coefficient
    """The curve's second derivative, 2β₂: the ratio's denominator."""
    probability_concave: float
    """The posterior probability that β₂ < 0, so that the optimum is a maximum."""
    input_range: Interval
    """The smallest and largest input in the data."""
    baseline_output: float
    """The fitted output at zero input, with the controls at their means."""
    effective_draws: float | None
    """The sampler's effective sample size."""


@dataclass(kw_only=True)
class ProductionResult(Result):
    """The optimal input of a quadratic production function."""

    model: Literal["quadratic_production"] = "quadratic_production"
    """The model."""
    diagnostics: ProductionDiagnostics
    """The fitted curve."""


@estimator
def estimate_production(
    data: Columns,
    *,
    output: str,
    input: str,
    output_price: float,
    input_price: float,
    controls: Sequence[str] = (),
    mean_deviation: bool = False,
    options: Options | None = None,
) -> ProductionResult:
    """`mean_deviation` follows the paper in not counting the intercept's degree of freedom."""
    options = options or Options()
    if not (0 < output_price < math.inf and 0 <= input_price < math.inf):
        raise InputError("invalid_request", "output_price must be above 0, input_price not below.")
    inputs, *others = numeric_columns(data, [input, *controls, output])
    names = [input, f"{input}^2", *controls, output]
    require_distinct(names, "The model squares the input itself.")
    require_rows(len(inputs), len(names) + 3 - mean_deviation)
    low, high = _input_range(input, inputs)
    centre, unit = (low + high) / 2, (high - low) / 2
    scaled = (inputs - centre) / unit
    fit = fit_regression(names, [scaled, scaled**2, *others], options, uncounted=mean_deviation)
    posterior = fit.posterior

    to_raw = np.eye(len(fit.names))
    shift = centre / unit
    to_raw[:3, :3] = [[1, -shift, shift**2], [0, 1 / unit, -2 * shift / unit], [0, 0, unit**-2]]
    raw = Values(to_raw @ posterior.estimate, posterior.sampling_root(to_raw))
    # Both are multiplied by unit², which leaves the ratio alone and keeps m near the output's size.
    numerator, denominator = -to_raw[1:2] * unit**2, 2 * to_raw[2:3] * unit**2
    ratios = Ratios(
        input_price / output_price * unit**2 + numerator @ posterior.estimate,
        denominator @ posterior.estimate,
        numerator,
        denominator,
    )
    melo, sampled = linear_melo(ratios, posterior, options)
    plug_in = ratios.plug_in(posterior.sampling_root)
    level, optimum = options.confidence_level, float(melo.estimate[0])
    critical = critical_t(level, posterior.reference_degrees)
    robust_set = ratios.fieller(0, posterior.sampling_root, critical, optimum)

    coefficients = raw.coefficients(fit.names)
    concavity = -posterior.estimate[2] / np.linalg.norm(posterior.root[2])
    diagnostics = ProductionDiagnostics(
        coefficients=coefficients,
        r_squared=fit.r_squared,
        curvature=Coefficient(
            "curvature", 2 * coefficients[2].estimate, 2 * coefficients[2].std_error
        ),
        probability_concave=t_cdf(concavity, posterior.degrees_of_freedom),
        input_range=(low, high),
        baseline_output=float(raw.estimate[0] + raw.estimate[3:] @ fit.means[2:]),
        effective_draws=sampled.run.effective_draws if sampled else None,
    )
    interval = melo.wald_interval(level, posterior.reference_degrees)
    warnings = curvature_warnings(diagnostics.curvature.estimate, robust_set, interval[:, 0])
    warnings += range_warnings(diagnostics.input_range, optimum, float(plug_in.estimate[0]))
    held = others[:-1]
    warnings += dependent_control_warnings(
        input, dict(zip([input, *controls], [inputs, *held], strict=True))
    )
    if rejection := reject_quadratic(scaled, held, fit.residuals(), posterior.sandwich):
        slope = posterior.estimate[1] - input_price / output_price * unit
        profit = slope * GRID + posterior.estimate[2] * GRID**2 + rejection.departure
        peak = centre + unit * float(GRID[profit.argmax()])
        warnings.append(misfit_warning(rejection, peak, interval[:, 0], (low, high)))
    warnings += cluster_warnings(
        posterior.sandwich,
        ["optimal_input"],
        lambda: posterior.row_weights(ratios.gap_gradient(melo.estimate)),
    )
    fields = result_fields(
        ["optimal_input"],
        melo,
        interval,
        plug_in,
        sampled,
        options=options,
        n_obs=len(inputs),
        prior=REGRESSION_PRIOR,
        warnings=warnings,
        robust_sets=[robust_set],
    )
    return ProductionResult(**fields, diagnostics=diagnostics)


def _input_range(name: str, inputs: Floats) -> Interval:
    low, high = float(inputs.min()), float(inputs.max())
    if not np.any((inputs > low) & (inputs < high)):
        raise InputError(
            "constant_column" if low == high else "collinear_columns",
            f"The input {quote(name)} {'is constant' if low == high else 'takes two values only'}. "
            "A curve needs at least three different levels.",
        )
    return low, high
