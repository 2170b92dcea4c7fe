"""MELO estimates of any ratios of parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from melo_engine.common.errors import InputError, quote_all
from melo_engine.common.options import Options
from melo_engine.data.sample import Sample
from melo_engine.models.ratio.intervals import (
    confidence_intervals,
    plug_in_band,
    robust_sets,
    wald_intervals,
)
from melo_engine.models.ratio.sources import Parameters, from_binary
from melo_engine.models.ratio.targets import BoundTargets, Target
from melo_engine.models.ratio.turning_points import extrapolation_warnings
from melo_engine.models.ratio.warnings import (
    denominator_warnings,
    interval_warnings,
    one_a_code,
    plug_in_warnings,
    source_warnings,
    tail_warnings,
    which_to_trust,
)
from melo_engine.numerics.arrays import Floats, Mask, chosen, row_norms
from melo_engine.posterior.disagreement import disagreement_warnings
from melo_engine.posterior.monte_carlo import THIN_TAIL, Averages, quantile_interval, tail_weight
from melo_engine.posterior.ratios import Ratios, closed_form, linear_melo
from melo_engine.posterior.reporting import Sampled, Values, result_fields
from melo_engine.results.types import Coefficient, Result


@dataclass
class RatioDiagnostics:
    """The parameters, and the strength of each denominator."""

    source: Literal["linear", "probit", "logit", "means", "summary", "draws"]
    """Where the parameters came from."""
    parameters: list[Coefficient]
    """Least squares, maximum likelihood (under separation the posterior mode), the means, the
    summary, or the draws' means and standard deviations."""
    denominators: list[Coefficient]
    """Each target's denominator at those parameters, where it is defined there."""
    r_squared: float | None
    """Of a linear regression."""
    log_likelihood: float | None
    """Of a probit or logit, at its maximum."""
    effective_draws: float | None
    """The sampler's effective sample size."""
    r_hat: float | None
    """The largest split R-hat of Markov chains or supplied draws."""


@dataclass(kw_only=True)
class RatioResult(Result):
    """One estimate for each target. The plug-in is the delta method."""

    model: Literal["ratio"] = "ratio"
    """The model."""
    diagnostics: RatioDiagnostics
    """The parameters and denominators."""


@dataclass(frozen=True)
class FittedTargets:
    parameters: Parameters
    bound: BoundTargets
    ratios: Ratios
    denominator: Values

    @property
    def has_closed_form(self) -> bool:
        return self.parameters.student is not None and all(self.bound.linear)


def fit_targets(
    parameters: Parameters, targets: Sequence[Target], options: Options
) -> FittedTargets:
    bound = BoundTargets(
        targets,
        parameters.names,
        binary=parameters.binary is not None,
        supplied=parameters.source == "draws",
    )
    ratios = bound.linearise(parameters.estimate)
    denominator = Values(ratios.denominator, parameters.sampling_root(ratios.denominator_gradient))
    is_zero = (denominator.estimate == 0) & (denominator.std_error == 0) & np.array(bound.linear)
    if zero := chosen(bound.names, is_zero):
        raise InputError(
            "undefined_target", f"The denominator of {quote_all(zero)} is always zero."
        )
    return FittedTargets(parameters, bound, ratios, denominator)


def estimate_targets(fit: FittedTargets, sample: Sample, options: Options) -> RatioResult:
    parameters, ratios, denominator = fit.parameters, fit.ratios, fit.denominator
    bound, level = fit.bound, options.confidence_level
    sampling_root, count = parameters.sampling_root, len(bound.names)
    critical = parameters.critical_values(level, ratios.denominator_gradient)
    weak = np.abs(denominator.estimate) <= critical * denominator.std_error
    maximised, at_maximum, identified = _at_maximum(fit)
    plug_in = None
    if identified.any():
        plug_in = at_maximum.plug_in(maximised.sampling_root)
        plug_in.estimate[~identified] = np.nan
    thin = np.zeros(count, dtype=bool)
    if parameters.student and fit.has_closed_form:
        melo, sampled = linear_melo(ratios, parameters.student, options)
        critical = parameters.critical_values(level, ratios.gap_gradient(melo.estimate))
        interval, warnings = wald_intervals(melo, critical), []
    else:
        averages, root, run = parameters.sample(bound, options)
        warnings = bound.undefined_warnings()
        _apply_to_indexes(bound, parameters, averages, root)
        melo = Values(averages.estimate[:count], root[:count])
        chances = Values(averages.estimate[count:], root[count:])
        sampled = Sampled(
            row_norms(averages.mc_root[:count]), _credible(averages, count, level), run
        )
        shares = tail_weight(np.log(np.abs(averages.values[count:])), averages.log_importance)
        thin = shares < THIN_TAIL
        warnings += tail_warnings(bound, thin, melo, sampled)
        critical = parameters.critical_values(level, ratios.gap_gradient(melo.estimate))
        interval, is_image = confidence_intervals(
            bound, parameters, melo, chances, plug_in, critical
        )
        for target, shape in bound.shapes.items():
            low, high = shape.denominator_range
            # A denominator that cannot reach zero is not weak, however uncertain.
            avoids_zero = is_image[target] or not shape.reaches_bounds
            if low > 0 or high < 0 or (avoids_zero and 0 in (low, high)):
                weak[target] = False

    warnings += disagreement_warnings(
        bound.names,
        melo.estimate,
        plug_in,
        sampled,
        partial(which_to_trust, bound, parameters),
        explained=weak | thin | bound.crosses_zero,
        band=plug_in_band(bound, maximised, plug_in) if plug_in and bound.shapes else None,
    )
    if parameters.source not in ("means", "summary", "draws"):
        warnings += extrapolation_warnings(
            bound.names, ratios, melo.estimate, parameters.names, sample
        )
    fitted = Values(parameters.estimate, sampling_root(np.eye(len(parameters.names))))
    sets = robust_sets(bound, maximised, at_maximum, melo.estimate, level)
    sets = [each if is_known else None for each, is_known in zip(sets, identified, strict=True)]
    fields = result_fields(
        bound.names,
        melo,
        interval,
        plug_in,
        sampled,
        options=options,
        n_obs=parameters.n_obs,
        prior=parameters.prior,
        warnings=one_a_code(
            source_warnings(bound, parameters, ratios.gap_gradient(melo.estimate))
            + warnings
            + denominator_warnings(bound, weak)
            + plug_in_warnings(bound, plug_in, identified)
            + interval_warnings(bound, interval, sets, sampled, exempt=weak)
        ),
        robust_sets=sets,
    )
    diagnostics = RatioDiagnostics(
        source=parameters.source,
        parameters=fitted.coefficients(parameters.names),
        denominators=[
            entry
            for entry in denominator.coefficients(bound.names)
            if np.isfinite(entry.estimate + entry.std_error)
        ],
        r_squared=parameters.r_squared,
        log_likelihood=parameters.log_likelihood,
        effective_draws=sampled.run.effective_draws if sampled else None,
        r_hat=sampled.run.r_hat if sampled else None,
    )
    return RatioResult(**fields, diagnostics=diagnostics)


def _at_maximum(fit: FittedTargets) -> tuple[Parameters, Ratios, Mask]:
    """What the plug-in and the sets rest on, and the targets that it identifies.

    Under separation that is the fit to the other rows."""
    parameters, ratios = fit.parameters, fit.ratios
    if not (parameters.binary and (overlap := parameters.binary.overlap)):
        return parameters, ratios, np.full(len(fit.bound.names), not parameters.separated)
    maximised = from_binary(overlap.fit, parameters.source)
    identified = overlap.identifies(ratios.numerator_gradient)
    identified &= overlap.identifies(ratios.denominator_gradient)
    return maximised, fit.bound.linearise(maximised.estimate), identified


def _apply_to_indexes(
    bound: BoundTargets, parameters: Parameters, averages: Averages, root: Floats
) -> None:
    """In place, from the figures of each index to those of its function, by the delta method."""
    for target in bound.of_index:
        if parameters.student:
            gradient = bound.index_gradient(target)[None]
            index = Ratios(gradient @ parameters.estimate, np.ones(1), gradient, 0 * gradient)
            exact = closed_form(index, parameters.student)
            averages.estimate[target], root[target] = exact.estimate[0], exact.root[0]
            averages.mc_root[target] = 0
        slope = bound.slope_at_index(target, averages.estimate[target])
        averages.estimate[target] = bound.at_index(target, averages.estimate[[target]])[0]
        averages.mc_root[target] *= slope
        root[target] *= slope


def _credible(averages: Averages, count: int, level: float) -> Floats:
    """Quantiles of each ratio, over the draws at which it is defined."""
    ends = np.full((2, count), np.nan)
    for index, ratio in enumerate(averages.values[:count]):
        if (defined := np.isfinite(ratio)).any():
            weights = None if averages.log_importance is None else averages.log_importance[defined]
            ends[:, index] = quantile_interval(ratio[None, defined], level, weights)[:, 0]
    return ends
