"""Estimates that are made on the log scale and reported in their own units."""

import math
from dataclasses import replace

import numpy as np

from melo_engine.common.errors import InputError, quote_all
from melo_engine.inference.intervals import LARGEST_EXPONENT, capped_exp
from melo_engine.numerics.arrays import LARGEST_VALUE, Floats, Mask, chosen
from melo_engine.posterior.reporting import Values
from melo_engine.results.types import ConfidenceSet
from melo_engine.targets.estimates import Estimates


def exponentiated(found: Estimates, are_logs: Mask) -> Estimates:
    """Intervals and sets are mapped end by end, and standard errors by the delta method."""
    too_large = are_logs & (np.abs(found.melo.estimate) > math.log(LARGEST_VALUE))
    if names := chosen(found.names, too_large):
        raise InputError(
            "undefined_target",
            f"The ratio {quote_all(names)} is too far from zero for `transform` 'exp', which is "
            "for a ratio that is a natural logarithm.",
        )

    def slopes(values: Values) -> Floats:
        return np.where(are_logs, np.exp(values.estimate), 1.0)

    def mapped(values: Values) -> Values:
        estimate = np.where(are_logs, slopes(values), values.estimate)
        return Values(estimate, values.root * slopes(values)[:, None])

    def ends(interval: Floats) -> Floats:
        return np.where(are_logs, capped_exp(interval), interval)

    if sampled := found.sampled:
        mc_error = sampled.mc_error * slopes(found.melo)
        sampled = replace(
            sampled, mc_error=mc_error, credible_interval=ends(sampled.credible_interval)
        )
    sets = zip(found.robust_sets, are_logs, strict=True)
    return replace(
        found,
        melo=mapped(found.melo),
        interval=ends(found.interval),
        plug_in=mapped(found.plug_in) if found.plug_in else None,
        sampled=sampled,
        robust_sets=[_image(own) if own and is_log else own for own, is_log in sets],
    )


def _image(intervals: ConfidenceSet) -> ConfidenceSet:
    return [
        (
            0.0 if low is None else math.exp(min(low, LARGEST_EXPONENT)),
            None if high is None or high > LARGEST_EXPONENT else math.exp(high),
        )
        for low, high in intervals
    ]
