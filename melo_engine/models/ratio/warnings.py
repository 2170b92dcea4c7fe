"""Reasons to doubt a ratio's estimate or its interval. Each code is raised once."""

import math
from dataclasses import replace

import numpy as np

from melo_engine.common.errors import quote_all
from melo_engine.inference.confidence_sets import outgrows
from melo_engine.models.ratio.sources import Parameters
from melo_engine.models.ratio.targets import BoundTargets
from melo_engine.numerics.arrays import Floats, Mask, chosen
from melo_engine.posterior.binary.separation import leaves_unbounded
from melo_engine.posterior.disagreement import OTHER_COVARIANCE, SKEWED_POSTERIOR
from melo_engine.posterior.means import MeansPosterior
from melo_engine.posterior.reporting import Sampled, Values, tail_severity
from melo_engine.results.types import ConfidenceSet
from melo_engine.results.warning_codes import ResultWarning, gravest_first

MOST_SKEWNESS = 0.3
"""Of an estimate from means. A rate has more if it rests on fewer than about ten events."""


def source_warnings(
    bound: BoundTargets, parameters: Parameters, gradients: Floats
) -> list[ResultWarning]:
    """`gradients` are those of l − ω·m."""
    fit, student = parameters.binary, parameters.student
    if fit:
        graded = [
            _graded(each, bound, parameters, gradients) if each.code == "separation" else each
            for each in fit.warnings
        ]
        return graded + fit.cluster_warnings(bound.names, gradients)
    found = student.cluster_warnings(bound.names, gradients) if student else []
    if means := parameters.means:
        message = f"{_flat(bound, means, parameters.names)} {_skewed(bound, means, gradients)}"
        if message := message.strip():
            found.append(ResultWarning("unreliable_interval", message))
    return found


def _flat(bound: BoundTargets, means: MeansPosterior, names: list[str]) -> str:
    is_flat = means.is_flat
    used = [names[place] for place in bound.used_positions if is_flat[place]]
    message = (
        f"Every row behind {quote_all(used)} has the same value, so that mean is taken to be "
        "exact. Unless it is fixed by design, the intervals and sets are too short."
    )
    return message if used else ""


def _skewed(bound: BoundTargets, means: MeansPosterior, gradients: Floats) -> str:
    # In n normal rows, the mean's estimated skewness has a standard error of about √6/n.
    chance = 3 * math.sqrt(6) / (means.degrees_for(gradients) + 1)
    skewness = np.abs([means.skewness(gradient) for gradient in gradients])
    text = (
        "A few large values or rare events drive {}, so its intervals and its set may all miss "
        "more often than their level says. More rows are the remedy."
    )
    return _about(text, bound, skewness > np.maximum(chance, MOST_SKEWNESS))


def _graded(
    separation: ResultWarning, bound: BoundTargets, parameters: Parameters, gradients: Floats
) -> ResultWarning:
    """Separation is critical where nothing but the prior keeps a target finite."""
    assert parameters.binary is not None
    rows, to_raw = parameters.binary.density.rows, parameters.binary.to_raw
    for target, name in enumerate(bound.names):
        shape = bound.shapes.get(target)
        is_confined = shape and shape.is_bounded
        if not is_confined and leaves_unbounded(rows, gradients[target] @ to_raw):
            message = f"{separation.message} The size of {quote_all([name])} is the prior's doing."
            return replace(separation, message=message, severity="critical")
    return separation


def denominator_warnings(bound: BoundTargets, weak: Mask) -> list[ResultWarning]:
    inner = (
        "Target {} divides, inside its numerator or denominator, by something that may be zero, "
        "so its mean doesn't exist and the estimate is erratic. Write it as one fraction, with "
        "the divisor in `denominator`."
    )
    outer = (
        "The denominator of {} cannot be told from zero, so the data don't bound the ratio. The "
        "estimate is heavily shrunk and its standard error too small; go by robust_confidence_set "
        "or credible_interval."
    )
    message = f"{_about(inner, bound, bound.crosses_zero)} {_about(outer, bound, weak)}".strip()
    return [ResultWarning("weak_denominator", message)] if message else []


def tail_warnings(
    bound: BoundTargets, thin: Mask, melo: Values, sampled: Sampled
) -> list[ResultWarning]:
    text = (
        "The estimate of {} rests on a thin tail of the posterior, where its denominator is "
        "largest. Go by credible_interval."
    )
    severity = tail_severity(melo.estimate[thin], sampled.credible_interval[:, thin])
    message = _about(text, bound, thin)
    return [ResultWarning("tail_weighted", message, severity)] if message else []


def plug_in_warnings(
    bound: BoundTargets, plug_in: Values | None, identified: Mask
) -> list[ResultWarning]:
    text = (
        "The plug-in of {} is null: the ratio or its slope is undefined at the estimated "
        "parameters."
    )
    message = plug_in and _about(
        text, bound, ~np.isfinite(plug_in.estimate + plug_in.std_error) & identified
    )
    return [ResultWarning("undefined_plug_in", message)] if message else []


def interval_warnings(
    bound: BoundTargets,
    interval: Floats,
    sets: list[ConfidenceSet | None],
    sampled: Sampled | None,
    exempt: Mask,
) -> list[ResultWarning]:
    """Each Wald interval against its robust set or, failing that, its credible interval."""
    if sampled:
        credible = ([(low, high)] for low, high in sampled.credible_interval.T.tolist())
        sets = [own or other for own, other in zip(sets, credible, strict=True)]
    text = (
        "The ratio {} is too skewed for confidence_interval to hold its level: it may lie well "
        "beyond it. Go by robust_confidence_set or credible_interval."
    )
    message = _about(text, bound, np.array(list(map(outgrows, sets, interval.T))) & ~exempt)
    return [ResultWarning("unreliable_interval", message)] if message else []


def which_to_trust(bound: BoundTargets, parameters: Parameters, target: int) -> str:
    """Why MELO and the plug-in differ."""
    shape = bound.shapes.get(target)
    if parameters.binary and (shape is None or shape.is_bounded or target in bound.of_index):
        return SKEWED_POSTERIOR
    if shape is None:
        return OTHER_COVARIANCE
    if shape.is_bounded:
        return (
            "The target curves within the parameters' uncertainty. Trust MELO, which allows for "
            "that, as the plug-in does not."
        )
    return (
        "The target curves within the parameters' uncertainty, so the posterior's tails move MELO "
        "and the plug-in's standard error is a poor guide. Trust the plug-in as the central "
        "value, and credible_interval for the range."
    )


def one_a_code(warnings: list[ResultWarning]) -> list[ResultWarning]:
    by_code: dict[str, list[ResultWarning]] = {}
    for warning in warnings:
        by_code.setdefault(warning.code, []).append(warning)
    return [
        replace(gravest_first(alike)[0], message=" ".join(each.message for each in alike))
        for alike in by_code.values()
    ]


def _about(text: str, bound: BoundTargets, flags: Mask) -> str:
    return text.format(quote_all(chosen(bound.names, flags))) if flags.any() else ""
