"""The odds Φ(x′β)/Φ(−x′β) and the probability Φ(x′β) at chosen points."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from melo_engine.common.options import Options
from melo_engine.data.sample import Sample
from melo_engine.inference.intervals import SIDES, capped_exp, logit_interval
from melo_engine.models.probit.result import ProbitDiagnostics, ProbitResult, RegressorSummary
from melo_engine.models.probit.warnings import (
    extrapolation_warnings,
    plug_in_warnings,
    require_representable,
    tail_warnings,
)
from melo_engine.numerics.arrays import Floats, Mask, finite_array, row_norms
from melo_engine.numerics.distributions import critical_t
from melo_engine.posterior.disagreement import SKEWED_POSTERIOR, disagreement_warnings
from melo_engine.posterior.families.probit import ProbitLikelihood, log_probability_and_odds
from melo_engine.posterior.likelihood.fit import LikelihoodFit
from melo_engine.posterior.likelihood.profile import profile_intervals
from melo_engine.posterior.likelihood.sampling import sample_posterior
from melo_engine.posterior.monte_carlo import THIN_TAIL, Terms, quantile_interval, tail_weight
from melo_engine.posterior.parameters.likelihood import LikelihoodParameters
from melo_engine.posterior.reporting import Sampled, Values, tail_severity
from melo_engine.posterior.rescaling import rescaling_of
from melo_engine.results.types import ConfidenceSet
from melo_engine.targets.average_effects import bind_effects
from melo_engine.targets.estimates import Estimates
from melo_engine.targets.target_set import TargetSet


def estimate_odds(
    fit: LikelihoodFit, sample: Sample, regressors: Sequence[str], intercept: bool, options: Options
) -> ProbitResult:
    level, weights = options.confidence_level, sample.weights
    for_points, for_effects = options.in_stages([1, 1]) if sample.comparisons else [options] * 2
    summaries = [
        RegressorSummary(
            name,
            float(np.average(column, weights=weights)),
            float(column.min()),
            float(column.max()),
        )
        for name, column in zip(regressors, sample.columns(regressors), strict=True)
    ]
    points = [
        {each.name: float(point.get(each.name, each.mean)) for each in summaries}
        for point in sample.points
    ]
    design = finite_array([[1.0] * intercept + list(point.values()) for point in points], "at")
    located = design @ fit.to_raw
    # Of the probability and its complement the smaller is sampled, which keeps its digits.
    side = np.where(located @ fit.mode.centre > 0, -1.0, 1.0)
    rescale = rescaling_of(fit, options)

    def terms(draws: Floats) -> Terms:
        log_event, log_odds = log_probability_and_odds(draws @ located.T)
        log_other = log_event - log_odds
        log_larger = np.maximum(log_event, log_other)
        log_smaller = np.where(side > 0, log_event, log_other)
        # The odds' Q = m² and Q·g = m·l share the factor m·max(l, m), which may underflow.
        weight = np.exp(_alternate(log_other - log_larger, 0.0))
        weighted = np.exp(_alternate(log_event - log_larger, log_smaller))
        log_scale = _alternate(log_other + log_larger, 0.0)
        if rescale:
            log_odds = np.hstack(
                [log_odds, log_probability_and_odds(rescale(draws) @ located.T)[1]]
            )
        return Terms(weight[..., None, None], weighted[..., None, None], log_odds, log_scale)

    averages, root, run = sample_posterior(
        fit, terms, len(points), for_points, _integrands(located)
    )
    odds, smaller = averages.estimate[::2], averages.estimate[1::2]
    require_representable(odds, smaller, points)
    melo = Values(
        _alternate(odds, np.where(side > 0, smaller, 1 - smaller)),
        root * _alternate(np.ones(len(points)), side)[:, None],
    )
    margin = critical_t(level, fit.reference_degrees) * melo.std_error[1::2]
    logits = np.sort(side * logit_interval(smaller, margin), axis=0)
    plain, rescaled = averages.values[: len(points)], averages.values[-len(points) :]
    tail_weights = tail_weight(-np.logaddexp(0, plain), averages.log_importance)
    credible = _odds_and_probability(quantile_interval(rescaled, level, averages.log_importance))
    thin = tail_weights < THIN_TAIL
    severity = tail_severity(odds[thin], credible[:, ::2][:, thin])
    labels = [f"point {index + 1}" for index in range(len(points))]
    maximised, identified = fit, np.full(len(points), fit.maximum_likelihood is not None)
    if fit.overlap:
        maximised, identified = fit.overlap.fit, fit.overlap.identifies(design)
    plug_in = _plug_in(maximised, design, identified)
    sampled = Sampled(row_norms(averages.mc_root), credible, run)
    disagreement = disagreement_warnings(
        [f"{name} at {label}" for label in labels for name in ("odds", "probability")],
        melo.estimate,
        plug_in,
        sampled,
        SKEWED_POSTERIOR,
        explained=_alternate(thin * 1.0, 0) > 0,
        band=_plug_in_band(plug_in) if plug_in else None,
    )
    found = Estimates(
        ["odds", "probability"] * len(points),
        melo,
        _odds_and_probability(logits),
        plug_in,
        sampled,
        warnings=fit.warnings
        + fit.cluster_warnings(labels, design)
        + extrapolation_warnings(fit, located, points, summaries)
        + tail_warnings(thin, points, severity)
        + plug_in_warnings(plug_in, identified, points)
        + disagreement,
        robust_sets=_profile_sets(maximised, design, identified, level),
    )
    if sample.comparisons:
        parameters = LikelihoodParameters(fit)
        effects = TargetSet(parameters, bind_effects(sample, parameters))
        found = found.followed_by(effects.estimate(for_effects))
    fields = found.fields(options, fit.n_obs, fit.prior)
    for index, entry in enumerate(fields["estimates"][: 2 * len(points)]):
        entry.at = sample.points[index // 2] | points[index // 2]
    diagnostics = ProbitDiagnostics(
        coefficients=fit.coefficients(),
        posterior_mode=dict(zip(fit.names, (fit.to_raw @ fit.mode.centre).tolist(), strict=True)),
        log_likelihood=fit.log_likelihood,
        separation=fit.maximum_likelihood is None,
        regressors=summaries,
        tail_weight=tail_weights.tolist(),
        effective_draws=run.effective_draws,
        r_hat=run.r_hat,
        average_effects=[each.effect for each in sample.comparisons],
    )
    return ProbitResult(**fields, diagnostics=diagnostics)


def _alternate(odds: Floats, probability: Floats | float) -> Floats:
    """Two figures for each point along the last axis, in the order of the estimates."""
    both = np.empty((*odds.shape[:-1], 2 * odds.shape[-1]))
    both[..., ::2], both[..., 1::2] = odds, probability
    return both


def _odds_and_probability(log_odds: Floats) -> Floats:
    return _alternate(capped_exp(log_odds), special.expit(log_odds))


def _profile_sets(
    fit: LikelihoodFit, design: Floats, identified: Mask, level: float
) -> list[ConfidenceSet | None]:
    index = np.full((2, len(design)), np.nan)
    index[:, identified] = profile_intervals(fit, design[identified], level)
    ends = _odds_and_probability(special.log_ndtr(index) - special.log_ndtr(-index))
    return [None if np.isnan(low + high) else [(low, high)] for low, high in ends.T.tolist()]


def _integrands(located: Floats) -> ProbitLikelihood:
    """m² is the likelihood of two non-events at a point, and m·l of one of each."""
    outcomes = np.repeat([[0.0, 0.0], [1.0, 0.0]], len(located), axis=0).ravel()
    return ProbitLikelihood(np.tile(located.repeat(2, axis=0), (2, 1)), None, outcomes)


def _plug_in_band(plug_in: Values) -> Floats:
    """One standard error to either side, on the logit scale."""
    odds, error = plug_in.estimate[::2], plug_in.std_error[::2]
    return _odds_and_probability(np.log(odds) + np.outer(SIDES, error / odds))


def _plug_in(fit: LikelihoodFit, design: Floats, identified: Mask) -> Values | None:
    if fit.maximum_likelihood is None or not identified.any():
        return None
    index = design @ fit.to_raw @ fit.maximum_likelihood.centre
    log_event, log_odds = log_probability_and_odds(index)
    log_density = -(index**2 + np.log(2 * np.pi)) / 2
    slopes = np.exp(_alternate(log_density - 2 * (log_event - log_odds), log_density))
    std_error = slopes * np.repeat(row_norms(fit.sampling_root(design)), 2)
    estimate = np.where(identified.repeat(2), np.exp(_alternate(log_odds, log_event)), np.nan)
    return Values(estimate, std_error[:, None])
