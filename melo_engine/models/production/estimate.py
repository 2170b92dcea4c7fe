"""The profit-maximising input of y = β₀ + β₁x + β₂x² + controls: (r − β₁) / 2β₂."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.common.options import Options
from melo_engine.data.sample import Sample
from melo_engine.inference.confidence_sets import is_unbounded
from melo_engine.inference.covariance import covariance_of
from melo_engine.models.production.lack_of_fit import GRID, WiderFit
from melo_engine.models.production.plateau.profile import Doses, PlateauCurve
from melo_engine.models.production.plateau.rivals import (
    LENIENT,
    STRICT,
    Requested,
    Rival,
    better_plateau,
    clear_gain,
)
from melo_engine.models.production.result import ProductionDiagnostics, ProductionResult
from melo_engine.models.production.warnings import (
    curvature_warnings,
    dependent_control_warnings,
    misfit_warning,
    range_warnings,
    rival_warning,
)
from melo_engine.numerics.arrays import Floats, require_distinct, require_rows
from melo_engine.numerics.distributions import critical_t, t_cdf
from melo_engine.posterior.disagreement import OTHER_COVARIANCE, disagreement_warnings
from melo_engine.posterior.ratios import Ratios
from melo_engine.posterior.reporting import Values, result_fields
from melo_engine.posterior.student import REGRESSION_PRIOR, LeastSquares, fit_regression
from melo_engine.results.types import Coefficient, Interval
from melo_engine.results.warning_codes import ResultWarning
from melo_engine.targets.closed_form import linear_melo

RIVALS: dict[PlateauCurve, float] = {"quadratic_plateau": LENIENT, "linear_plateau": STRICT}
QUARTIC_MARGIN = 1.4
"""A quartic has two more parameters than a plateau, so must gain this many times as much."""
MANY_ROWS = 20_000
"""With more, the quartic rejects any quadratic that a plateau would, and no search is needed."""
FEW_DOSES = 20
"""Beside absorbed effects, a plateau's fit takes a pass over the rows for each distinct input."""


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
    low, high = input_range(input, inputs)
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
    warnings += _misfit_warnings(curve, price_ratio, interval[:, 0])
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


def _misfit_warnings(curve: Curve, price_ratio: float, wald: Floats) -> list[ResultWarning]:
    fit, (low, high) = curve.least_squares, curve.input_range
    _, *held = curve.columns.values()
    quartic = WiderFit.quartic(curve.scaled, held, fit)
    rival = _better_plateau(curve, quartic, price_ratio, wald)
    if test := quartic.rejection():
        centre, unit, linear = (low + high) / 2, (high - low) / 2, int(fit.factor.intercept)
        slope, bend = fit.posterior.estimate[linear : linear + 2]
        profit = (slope - price_ratio * unit) * GRID + bend * GRID**2 + quartic.departure()
        peak = centre + unit * float(GRID[profit.argmax()])
        return [misfit_warning(test, peak, wald, curve.input_range, rival)]
    return [rival_warning(rival, curve.input_range)] if rival else []


def _better_plateau(
    curve: Curve, quartic: WiderFit, price_ratio: float, wald: Floats
) -> Rival | None:
    """A quartic is close to any plateau, so where it gains little no plateau is searched for."""
    fit, (low, high), residuals = curve.least_squares, curve.input_range, quartic.residuals
    noise = (residuals @ residuals - quartic.explained) / (fit.posterior.degrees_of_freedom - 1)
    if quartic.explained < QUARTIC_MARGIN * clear_gain(fit.posterior, LENIENT) * noise:
        return None
    if len(residuals) > MANY_ROWS:
        return None
    if fit.within.absorbed and len(np.unique(curve.scaled)) > FEW_DOSES:
        return None
    inputs, *held = curve.columns.values()
    doses = Doses((inputs - low) / (high - low), held, curve.outputs, fit.within)
    start, end = ((wald - low) / (high - low)).tolist()
    requested = Requested(fit.posterior, residuals, (start + end) / 2, (start, end))
    return better_plateau(doses, RIVALS, requested, price_ratio * (high - low))


def input_range(name: str, inputs: Floats) -> Interval:
    low, high = float(inputs.min()), float(inputs.max())
    if not np.any((inputs > low) & (inputs < high)):
        raise InputError(
            "constant_column" if low == high else "collinear_columns",
            f"The input {quote(name)} {'is constant' if low == high else 'takes two values only'}. "
            "A curve needs at least three different levels.",
        )
    return low, high
