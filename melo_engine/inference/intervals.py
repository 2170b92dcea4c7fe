"""Wald intervals on a scale that keeps them within an estimate's range."""

import math

import numpy as np
from scipy import special

from melo_engine.numerics.arrays import Floats

LARGEST_EXPONENT = 700.0
SIDES = np.array([-1.0, 1.0])


def logit_interval(share: Floats | float, half_width: Floats | float) -> Floats:
    """The logits of the ends, shape (2, …), from the plain interval's half-width."""
    return np.asarray(
        special.logit(share) + np.multiply.outer(SIDES, half_width / share / (1 - share))
    )


def capped_exp(logs: Floats) -> Floats:
    return np.asarray(np.exp(np.minimum(logs, LARGEST_EXPONENT)))


def interval_within(estimate: float, half_width: float, low: float, high: float) -> Floats:
    """On the logit scale between two bounds, and on the log scale of the distance from one."""
    ends = estimate + SIDES * half_width
    if low < estimate < high:
        if math.isfinite(high - low):
            logits = logit_interval(
                np.divide(estimate - low, high - low), half_width / (high - low)
            )
            ends = low + (high - low) * special.expit(logits)
        elif math.isfinite(low):
            ends = low + capped_exp(
                math.log(estimate - low) + SIDES * half_width / (estimate - low)
            )
        elif math.isfinite(high):
            ends = high - capped_exp(
                math.log(high - estimate) - SIDES * half_width / (high - estimate)
            )
    return np.asarray(np.clip(ends, low, high))
