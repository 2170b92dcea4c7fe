"""The probit: F is the normal distribution."""

import math

import numpy as np
from scipy import special

from melo_engine.numerics.arrays import Floats
from melo_engine.posterior.families.binary import Binary
from melo_engine.posterior.responses import NORMAL_CDF

UNDERFLOW = 37.0
CANCELLATION = 8.0
"""Past this the curvature, a small difference, needs every digit of the slope."""


class ProbitLikelihood(Binary):
    RESPONSE = NORMAL_CDF

    @staticmethod
    def log_cdf(index: Floats) -> Floats:
        logs = special.ndtr(index)
        np.log(logs, out=logs)
        if index.min() < -UNDERFLOW:
            far = index < -UNDERFLOW
            logs[far] = special.log_ndtr(index[far])
        return np.asarray(logs)

    @staticmethod
    def log_cdf_slopes(index: Floats) -> tuple[Floats, Floats, Floats]:
        tail, above = special.erfc(np.abs(index) / math.sqrt(2)) / 2, (index > 0).astype(float)
        cdf = np.maximum(np.abs(above - tail), np.finfo(float).tiny)
        # The second term restores the digits that 1 − tail rounded away.
        logs = np.log(cdf) + above * (1 - cdf - tail)
        slope = np.exp(index * index / -2) / (cdf * math.sqrt(2 * math.pi))
        if (far := index < -CANCELLATION).any():
            logs[far] = special.log_ndtr(index[far])
            slope[far] = math.sqrt(2 / math.pi) / special.erfcx(-index[far] / math.sqrt(2))
        return logs, slope, np.clip(slope * (slope + index), 0, 1)

    @staticmethod
    def log_cdf_higher(index: Floats, slope: Floats, curvature: Floats) -> tuple[Floats, Floats]:
        shifted = 2 * slope + index
        third = curvature * shifted - slope
        return third, 2 * curvature * (1 - curvature) - third * shifted

    @staticmethod
    def log_cdf_rough_slope(index: Floats) -> Floats:
        """From an algebraic approximation of Mills' ratio, which is within 0.4%."""
        distance = np.abs(index)
        hazard = 0.661 * distance + 0.339 * np.sqrt(distance * distance + 5.51)
        height = np.exp(np.minimum(distance, 12) ** 2 / -2) / math.sqrt(2 * math.pi)
        return np.asarray(np.where(index < 0, hazard, height / (1 - height / hazard)))


def log_probability_and_odds(index: Floats) -> tuple[Floats, Floats]:
    """log Φ(η) and the log odds, from one evaluation of the tail."""
    distance = np.abs(index)
    tail = special.ndtr(-distance)
    log_tail = np.log(tail)
    if distance.max() > UNDERFLOW:
        far = distance > UNDERFLOW
        log_tail[far] = special.log_ndtr(-distance[far])
    log_body = np.log1p(np.negative(tail, out=tail), out=tail)
    log_odds = np.copysign(np.subtract(log_body, log_tail, out=log_tail), index, out=log_tail)
    log_body += np.minimum(log_odds, 0)
    return log_body, log_odds
