"""MELO estimates of any ratios of parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from melo_engine.arrays import Floats, Mask, chosen, row_norms
from melo_engine.confidence_sets import outgrows
from melo_engine.distributions import critical_t
from melo_engine.errors import InputError, quote_all
from melo_engine.guard import estimator
from melo_engine.models.ratio.sources import Draws, Regression, Summary, parameters_of
from melo_engine.models.ratio.targets import BoundTargets, Target
from melo_engine.monte_carlo import THIN_TAIL, Averages, quantile_interval, tail_weight
from melo_engine.options import Options
from melo_engine.ratios import linear_melo
from melo_engine.reporting import Sampled, Values, result_fields
from melo_engine.results import Coefficient, ConfidenceSet, Result, ResultWarning


@dataclass
class RatioDiagnostics:
    """The parameters, and the strength of each denominator."""

    source: Literal["linear", "probit", "logit", "summary", "draws"]
    """Where the parameters came from."""
    parameters: list[Coefficient]
    """Least squares, maximum likelihood (under separation the posterior mode), the summary, or
    the draws' means and standard deviations."""
    denominators: list[Coefficient]
    """Each target's denominator at those parameters, where it is defined there."""
    r_squared: float | None
    """Of a linear regression."""
    log_likelihood: float | None
    """Of a probit or logit, at its maximum."""
    effective_draws: float | None
    """The sampler's effective sample size."""
    r_hat: float | None
    """The largest split R-hat of Gibbs chains or supplied draws."""


@dataclass(kw_only=True)
class RatioResult(Result):
    """One estimate for each target. The plug-in is the delta method."""

    model: Literal["ratio"] = "ratio"
    """The model."""
    diagnostics: RatioDiagnostics
    """The parameters and denominators."""


@estimator
def estimate_ratio(
    source: Regression | Summary | Draws,
    *,
    targets: Sequence[Target],
    options: Options | None = None,
) -> RatioResult:
    options = options or Options()
    level = options.confidence_level
    parameters = parameters_of(source, options)
    bound = BoundTargets(targets, parameters.names)
    ratios = bound.linearise(parameters.estimate)
    denominator = Values(ratios.denominator, parameters.sampling_root(ratios.denominator_gradient))
    is_zero = (denominator.estimate == 0) & (denominator.std_error == 0) & np.array(bound.linear)
    if zero := chosen(bound.names, is_zero):
        raise InputError(
            "undefined_target", f"The denominator of {quote_all(zero)} is always zero."
        )
    flagged = {}
    if parameters.student and all(bound.linear):
        melo, sampled = linear_melo(ratios, parameters.student, options)
        warnings = parameters.warnings
    else:
        averages, root, run = parameters.sample(bound, options)
        warnings = parameters.warnings + bound.draw_warnings()
        denominators = averages.values[len(targets) :]
        flagged[_THIN] = (
            tail_weight(np.log(np.abs(denominators)), averages.log_importance) < THIN_TAIL
        )
        melo = Values(averages.estimate, root)
        sampled = Sampled(row_norms(averages.mc_root), _credible(averages, level), run)

    sampling_root = parameters.sampling_root
    critical = critical_t(level, parameters.reference_degrees)
    flagged[_WEAK] = np.abs(denominator.estimate) <= critical * denominator.std_error
    plug_in = None if parameters.separated else ratios.plug_in(sampling_root)
    if plug_in:
        flagged[_NO_PLUG_IN] = ~np.isfinite(plug_in.estimate + plug_in.std_error)
    has_fieller = parameters.source != "draws" and not parameters.separated
    robust_sets = [
        ratios.fieller(index, sampling_root, critical, near) if linear and has_fieller else None
        for index, (linear, near) in enumerate(zip(bound.linear, melo.estimate, strict=True))
    ]
    interval = melo.wald_interval(level, parameters.reference_degrees)
    flagged[_TOO_SHORT] = _too_short(interval, robust_sets, sampled) & ~flagged[_WEAK]
    fields = result_fields(
        bound.names,
        melo,
        interval,
        plug_in,
        sampled,
        options=options,
        n_obs=parameters.n_obs,
        prior=parameters.prior,
        warnings=warnings
        + [
            ResultWarning(code, text.format(quote_all(chosen(bound.names, flags))))
            for (code, text), flags in flagged.items()
            if flags.any()
        ],
        robust_sets=robust_sets,
    )
    fitted = Values(parameters.estimate, sampling_root(np.eye(len(parameters.names))))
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


_WEAK = (
    "weak_denominator",
    "The denominator of {} cannot be told from zero, so the data don't bound the ratio. The "
    "estimate is heavily shrunk and its standard error too small; go by robust_confidence_set "
    "or credible_interval.",
)
_TOO_SHORT = (
    "unreliable_interval",
    "The ratio {} is too skewed for confidence_interval to hold its level: it may lie well beyond "
    "it. Go by robust_confidence_set or credible_interval.",
)
_THIN = (
    "tail_weighted",
    "The estimate of {} rests on a thin tail of the posterior, where its denominator is largest. "
    "Go by credible_interval.",
)
_NO_PLUG_IN = (
    "undefined_plug_in",
    "The plug-in of {} is null: the ratio or its slope is undefined at the estimated parameters.",
)


def _too_short(
    interval: Floats, robust_sets: list[ConfidenceSet | None], sampled: Sampled | None
) -> Mask:
    """Each Wald interval against its robust set or, failing that, its credible interval."""
    if sampled:
        credible = ([(low, high)] for low, high in sampled.credible_interval.T.tolist())
        robust_sets = [own or other for own, other in zip(robust_sets, credible, strict=True)]
    return np.array(list(map(outgrows, robust_sets, interval.T)))


def _credible(averages: Averages, level: float) -> Floats:
    """Quantiles of each ratio, over the draws at which it is defined."""
    ends = np.full((2, len(averages.estimate)), np.nan)
    for index, ratio in enumerate(averages.values[: len(averages.estimate)]):
        if (defined := np.isfinite(ratio)).any():
            weights = None if averages.log_importance is None else averages.log_importance[defined]
            ends[:, index] = quantile_interval(ratio[None, defined], level, weights)[:, 0]
    return ends
