"""The profit-maximising input of y = β₀ + β₁x + β₂x² + controls: (r − β₁) / 2β₂."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.common.options import Options
from melo_engine.data.sample import Sample
from melo_engine.inference.confidence_sets import is_unbounded
from melo_engine.inference.covariance import covariance_of
from melo_engine.models.production.lack_of_fit import GRID, reject_quadratic
from melo_engine.models.production.warnings import (
    curvature_warnings,
    dependent_control_warnings,
    misfit_warning,
    range_warnings,
)
from melo_engine.numerics.arrays import Floats, require_distinct, require_rows
from melo_engine.numerics.distributions import critical_t, t_cdf
from melo_engine.posterior.disagreement import OTHER_COVARIANCE, disagreement_warnings
from melo_engine.posterior.ratios import Ratios
from melo_engine.posterior.reporting import Values, result_fields
from melo_engine.posterior.student import REGRESSION_PRIOR, LeastSquares, fit_regression
from melo_engine.results.added import ADDED
from melo_engine.results.types import Coefficient, Interval, Result
from melo_engine.targets.closed_form import linear_melo


@dataclass
class ProductionDiagnostics:
    """The fitted production curve."""

    coefficients: list[Coefficient]
    """Least squares: the intercept (unless effects are absorbed), the input, its square, then
    the controls."""
    r_squared: float
    """The share of the output's variance that the fit explains, with any fixed effects."""
    curvature: Coefficient
    """The curve's second derivative, 2β₂: the ratio's denominator."""
    probability_concave: float
    """The posterior probability that β₂ < 0, so that the optimum is a maximum."""
    input_range: Interval
    """The smallest and largest input in the data."""
    baseline_output: float
    """The fitted output at zero input, with the controls and fixed effects at their means."""
    effective_draws: float | None
    """The sampler's effective sample size."""
    absorbed: dict[str, int] | None = field(default=None, metadata=ADDED)
    """The number of levels of each absorbed column."""
    weighted: bool = field(default=False, metadata=ADDED)
    """Whether the rows have weights."""


@dataclass(kw_only=True)
class ProductionResult(Result):
    """The optimal input of a quadratic production function."""

    model: Literal["quadratic_production"] = "quadratic_production"
    """The model."""
    diagnostics: ProductionDiagnostics
    """The fitted curve."""


@dataclass(frozen=True)
class Curve:
    """Least squares on the input, scaled to run from −1 to 1, its square and the controls."""

    least_squares: LeastSquares
    input_range: Interval
    scaled: Floats
    columns: dict[str, Floats]
    """The input, then the controls."""
    outputs: Floats


def fit_curve(
    sample: Sample,
    output: str,
    input: str,
    controls: Sequence[str],
    mean_deviation: bool,
    options: Options,
) -> Curve:
    inputs, *held, outputs = sample.columns([input, *controls, output])
    names = [input, f"{input}^2", *controls, output]
    require_distinct(names, "The model squares the input itself.")
    require_rows(sample.n_obs, len(names) + 3 - mean_deviation)
    low, high = _input_range(input, inputs)
    scaled = (inputs - (low + high) / 2) / ((high - low) / 2)
    columns, covariance = [scaled, scaled**2, *held, outputs], covariance_of(sample, options)
    fit = fit_regression(names, columns, sample, covariance, uncounted=mean_deviation)
    by_name = dict(zip([input, *controls], [inputs, *held], strict=True))
    return Curve(fit, (low, high), scaled, by_name, outputs)


def estimate_optimum(curve: Curve, price_ratio: float, options: Options) -> ProductionResult:
    fit, (low, high) = curve.least_squares, curve.input_range
    posterior, centre, unit = fit.posterior, (low + high) / 2, (high - low) / 2
    within, linear = fit.within, int(fit.factor.intercept)
    square = linear + 1
    to_raw = np.eye(len(fit.names) + 1 - linear)
    shift = centre / unit
    to_raw[:3, :3] = [[1, -shift, shift**2], [0, 1 / unit, -2 * shift / unit], [0, 0, unit**-2]]
    to_raw = to_raw[1 - linear :, 1 - linear :]
    raw = Values(to_raw @ posterior.estimate, posterior.sampling_root(to_raw))
    # Both are multiplied by unit², which leaves the ratio alone and keeps m near the output's size.
    numerator, denominator = -to_raw[[linear]] * unit**2, 2 * to_raw[[square]] * unit**2
    ratios = Ratios(
        price_ratio * unit**2 + numerator @ posterior.estimate,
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
    concavity = -posterior.estimate[square] / np.linalg.norm(posterior.root[square])
    # The residuals' mean is zero, so the fitted curve passes through the means.
    rise = [within.mean(curve.scaled) + shift, within.mean(curve.scaled**2) - shift**2]
    baseline = within.mean(curve.outputs) - posterior.estimate[[linear, square]] @ rise
    diagnostics = ProductionDiagnostics(
        coefficients=coefficients,
        r_squared=fit.r_squared,
        curvature=Coefficient(
            "curvature", 2 * coefficients[square].estimate, 2 * coefficients[square].std_error
        ),
        probability_concave=t_cdf(concavity, posterior.degrees_of_freedom),
        input_range=(low, high),
        baseline_output=float(baseline),
        effective_draws=sampled.run.effective_draws if sampled else None,
        absorbed=within.levels or None,
        weighted=within.weights is not None,
    )
    interval = melo.wald_interval(level, posterior.reference_degrees)
    warnings = curvature_warnings(diagnostics.curvature.estimate, robust_set, interval[:, 0])
    warnings += range_warnings(diagnostics.input_range, optimum, float(plug_in.estimate[0]))
    warnings += dependent_control_warnings(fit.names[linear], curve.columns)
    _, *held = curve.columns.values()
    if rejection := reject_quadratic(curve.scaled, held, fit):
        slope = posterior.estimate[linear] - price_ratio * unit
        profit = slope * GRID + posterior.estimate[square] * GRID**2 + rejection.departure
        peak = centre + unit * float(GRID[profit.argmax()])
        warnings.append(misfit_warning(rejection, peak, interval[:, 0], (low, high)))
    warnings += posterior.cluster_warnings(["optimal_input"], ratios.gap_gradient(melo.estimate))
    warnings += disagreement_warnings(
        ["optimal_input"],
        melo.estimate,
        plug_in,
        sampled,
        OTHER_COVARIANCE,
        is_unbounded(robust_set),
    )
    fields = result_fields(
        ["optimal_input"],
        melo,
        interval,
        plug_in,
        sampled,
        options=options,
        n_obs=within.n_obs,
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
