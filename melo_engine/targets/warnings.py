"""Reasons to doubt a target's estimate or its interval. Each code is raised once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.inference.confidence_sets import outgrows
from melo_engine.numerics.arrays import Floats, Mask, chosen
from melo_engine.posterior.reporting import Sampled, Values, tail_severity
from melo_engine.results.types import ConfidenceSet
from melo_engine.results.warning_codes import ResultWarning, gravest_first

MOST_UNDEFINED = 0.05


def undefined_warnings(names: Sequence[str], shares: Floats) -> list[ResultWarning]:
    """`shares` are of the draws at which each target is undefined. Too large a one is refused."""
    worst = int(shares.argmax())
    if not shares[worst]:
        return []
    cause = (
        f"Target {quote(names[worst])} is undefined on {100 * shares[worst]:.2g}% of the "
        "posterior draws (a log or root of a negative number, a division by zero, or an overflow)"
    )
    if shares[worst] > MOST_UNDEFINED:
        raise InputError("undefined_target", f"{cause}. Rewrite it to be defined throughout.")
    if others := chosen(names, (shares > 0) & (np.arange(len(names)) != worst)):
        cause += f", and {quote_all(others)} on no more"
    return [ResultWarning("undefined_draws", f"{cause}. They are left out.")]


def denominator_warnings(names: Sequence[str], has_pole: Mask, weak: Mask) -> list[ResultWarning]:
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
    message = f"{_about(inner, names, has_pole)} {_about(outer, names, weak)}".strip()
    return [ResultWarning("weak_denominator", message)] if message else []


def tail_warnings(
    names: Sequence[str], thin: Mask, melo: Values, sampled: Sampled
) -> list[ResultWarning]:
    text = (
        "The estimate of {} rests on a thin tail of the posterior, where its denominator is "
        "largest. Go by credible_interval."
    )
    severity = tail_severity(melo.estimate[thin], sampled.credible_interval[:, thin])
    message = _about(text, names, thin)
    return [ResultWarning("tail_weighted", message, severity)] if message else []


def plug_in_warnings(
    names: Sequence[str], plug_in: Values | None, identified: Mask
) -> list[ResultWarning]:
    if plug_in is None:
        return []
    text = (
        "The plug-in of {} is null: the ratio or its slope is undefined at the estimated "
        "parameters."
    )
    message = _about(text, names, ~np.isfinite(plug_in.estimate + plug_in.std_error) & identified)
    return [ResultWarning("undefined_plug_in", message)] if message else []


def interval_warnings(
    names: Sequence[str],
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
    message = _about(text, names, np.array(list(map(outgrows, sets, interval.T))) & ~exempt)
    return [ResultWarning("unreliable_interval", message)] if message else []


def one_a_code(warnings: list[ResultWarning]) -> list[ResultWarning]:
    if len(warnings) < 2:
        return warnings
    by_code: dict[str, list[ResultWarning]] = {}
    for warning in warnings:
        by_code.setdefault(warning.code, []).append(warning)
    return [
        replace(gravest_first(alike)[0], message=" ".join(each.message for each in alike))
        for alike in by_code.values()
    ]


def _about(text: str, names: Sequence[str], flags: Mask) -> str:
    return text.format(quote_all(chosen(names, flags))) if np.count_nonzero(flags) else ""
