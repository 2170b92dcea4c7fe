"""The input that loses the least profit, on average over a plateau curve's posterior."""

import math

import numpy as np

from melo_engine.common.options import Options
from melo_engine.models.production.lack_of_fit import WiderFit
from melo_engine.models.production.plateau.fit import PlateauFit
from melo_engine.models.production.plateau.likelihood_set import likelihood_set
from melo_engine.models.production.plateau.posterior import KneePosterior
from melo_engine.models.production.plateau.profile import FARTHEST_KNEE, POWERS
from melo_engine.models.production.plateau.rivals import STRICT, Requested, better_plateau
from melo_engine.models.production.plateau.warnings import (
    ERRS_HIGH,
    misfit_warning,
    shape_warnings,
)
from melo_engine.models.production.result import Plateau, ProductionDiagnostics, ProductionResult
from melo_engine.models.production.warnings import dependent_control_warnings, rival_warning
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.distributions import critical_t
from melo_engine.posterior.disagreement import disagreement_warnings
from melo_engine.posterior.reporting import Values, result_fields
from melo_engine.posterior.student import REGRESSION_PRIOR
from melo_engine.results.types import Coefficient, ConfidenceSet, Interval
from melo_engine.results.warning_codes import ResultWarning

NAMES = ["optimal_input"]
PRIOR = f"uniform on the knee, from the second input to the highest; {REGRESSION_PRIOR}"


def estimate_plateau(fit: PlateauFit, price_ratio: float, options: Options) -> ProductionResult:
    profile, tangent, level = fit.profile, fit.tangent.posterior, options.confidence_level
    low, high = fit.input_range
    unit = high - low
    rate, degrees = price_ratio * unit, tangent.degrees_of_freedom
    # Given the knee, the regression has one column fewer than the tangent one.
    posterior = KneePosterior.checked(profile, degrees + 1, rate)

    gradient = _optimum_gradient(fit, rate)
    plug_in_root = tangent.sampling_root(gradient)
    critical, model_critical = (
        critical_t(level, nu) for nu in (tangent.reference_degrees, degrees)
    )
    stretch = np.linalg.norm(plug_in_root) / np.linalg.norm(gradient @ tangent.root)
    inflation = float(stretch * critical / model_critical) ** 2
    most_rss = float(profile.best.rss[0]) * (1 + inflation * model_critical**2 / degrees)
    pieces = likelihood_set(profile, rate, most_rss)
    rescaled = tangent.covariance.select(
        lambda: posterior, lambda _: KneePosterior.checked(profile, degrees + 1, rate, inflation)
    )
    credible = rescaled.credible_interval(level)
    estimate = posterior.estimate
    interval = min(pieces[0][0], estimate), max(min(pieces[-1][1], 1), estimate)

    best = profile.best
    optimum = profile.optimum(best.knees, best.coefficient, rate)
    if optimum[0] == 0:
        plug_in_root = _root_of(interval, critical)
    if best.knees[0] >= FARTHEST_KNEE and optimum[0] > 1:
        optimum = np.array([math.inf])
    melo = Values(low + unit * np.array([estimate]), unit * _root_of(credible, critical))
    plug_in = Values(low + unit * optimum, unit * plug_in_root)

    warnings = shape_warnings(profile, fit.input_range, estimate, optimum[0], pieces, most_rss)
    is_explained = bool(warnings) or any(start <= estimate <= end for start, end in pieces)
    warnings += dependent_control_warnings(next(iter(fit.columns)), fit.columns)
    warnings += _misfit_warnings(fit, rate, estimate, interval)
    warnings += tangent.cluster_warnings(NAMES, gradient)
    warnings += disagreement_warnings(NAMES, melo.estimate, plug_in, None, ERRS_HIGH, is_explained)
    fields = result_fields(
        NAMES,
        melo,
        low + unit * np.array(interval)[:, None],
        plug_in,
        None,
        options=options,
        n_obs=fit.tangent.within.n_obs,
        prior=PRIOR,
        warnings=warnings,
        robust_sets=[_in_units(pieces, low, unit)],
    )
    fields["estimates"][0].credible_interval = low + unit * credible[0], low + unit * credible[1]
    return ProductionResult(**fields, diagnostics=_diagnostics(fit, posterior))


def _optimum_gradient(fit: PlateauFit, rate: float) -> Floats:
    """By the tangent's coefficients, of which the second is c times a move of the knee."""
    coefficient, first = fit.profile.best.coefficient[0], int(fit.tangent.factor.intercept)
    gradient = np.zeros((1, len(fit.tangent.names)))
    gradient[0, first + 1] = 1 / coefficient
    if fit.profile.power == 2:
        gradient[0, first] = -rate / (2 * coefficient**2)
    return gradient


def _root_of(interval: Interval, critical: float) -> Floats:
    """The standard error that would give a Wald interval as long.

    For MELO it is as near the true spread as the delta method's, steadier, and exists at a corner.
    """
    return np.array([[(interval[1] - interval[0]) / (2 * critical)]])


def _in_units(pieces: list[Interval], low: float, unit: float) -> ConfidenceSet:
    """A set that reaches the lowest input goes on below it, unless that is no input at all."""
    return [
        (
            None if start == 0 and low > 0 else low + unit * start,
            None if math.isinf(end) else low + unit * end,
        )
        for start, end in pieces
    ]


def _misfit_warnings(
    fit: PlateauFit, rate: float, estimate: float, interval: Interval
) -> list[ResultWarning]:
    profile, doses, tangent = fit.profile, fit.profile.doses, fit.tangent
    others = {curve: STRICT for curve in POWERS if curve != profile.curve}
    requested = Requested(tangent.posterior, profile.best_residuals(), estimate, interval)
    rival = better_plateau(doses, others, requested, rate)
    if rival:
        return [rival_warning(rival, fit.input_range)]
    scaled, (_, *held) = doses.values[doses.codes], fit.columns.values()
    test = WiderFit(scaled, [*fit.tangent_terms, scaled, scaled**2], held, tangent).rejection()
    return [misfit_warning(test)] if test else []


def _diagnostics(fit: PlateauFit, posterior: KneePosterior) -> ProductionDiagnostics:
    profile, tangent, within = fit.profile, fit.tangent, fit.tangent.within
    (low, high), first = fit.input_range, int(tangent.factor.intercept)
    unit, power = high - low, profile.power
    knee, coefficient = float(profile.best.knees[0]), float(profile.best.coefficient[0])
    shortfall = profile.shortfall(knee)[profile.doses.codes]
    # At a kink the tangent's step is not zero, so the other coefficients are fitted without it.
    input, *controls = fit.columns
    left = fit.outputs - coefficient * shortfall
    held = [fit.columns[name] for name in controls]
    centred = within.centred([*held, left])
    slopes = np.linalg.lstsq(centred[:-1].T, centred[-1])[0] if held else np.zeros(0)
    level = within.mean(left)
    intercept = [level - slopes @ list(map(within.mean, held))] * first
    estimates = np.array([*intercept, coefficient / unit**power, low + unit * knee, *slopes])
    to_raw = np.ones(len(estimates))
    to_raw[first : first + 2] = unit**-power, unit / coefficient
    root = tangent.posterior.sampling_root(np.diag(to_raw))
    coefficients = Values(estimates, root).coefficients(tangent.names)
    steepness, knee_row = coefficients[first : first + 2]
    spread = within.mean((fit.outputs - within.mean(fit.outputs)) ** 2) * within.n_obs
    return ProductionDiagnostics(
        coefficients=coefficients,
        r_squared=float(1 - profile.best.rss[0] / spread),
        curvature=Coefficient("curvature", power * steepness.estimate, power * steepness.std_error),
        probability_concave=posterior.probability_rising(),
        input_range=(low, high),
        baseline_output=level + steepness.estimate * max(knee_row.estimate, 0) ** power,
        effective_draws=None,
        absorbed=within.levels or None,
        weighted=within.weights is not None,
        curve=profile.curve,
        plateau=Plateau(input, knee_row, level),
    )
