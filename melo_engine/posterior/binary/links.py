"""The probit and logit links. Both are symmetric: F(−η) = 1 − F(η)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from melo_engine.numerics.arrays import Floats

Family = Literal["probit", "logit"]
NORMAL_UNDERFLOW = 37.0
NORMAL_CANCELLATION = 8.0
"""Past this the curvature, a small difference, needs every digit of the slope."""


@dataclass(frozen=True)
class Link:
    tail: Callable[[Floats], tuple[Floats, Floats]]
    """F(−|η|) and its log, from |η|."""
    derivatives: Callable[[Floats], tuple[Floats, Floats, Floats]]
    """log F(η), its slope, and minus its curvature."""
    log_cdf: Callable[[Floats], Floats]
    """log F(η), quickly: near zero it keeps decimal places, not significant digits."""
    higher: Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]
    """The third and fourth derivatives of log F(η), from η, the slope and minus the curvature."""
    rough_slope: Callable[[Floats], Floats]
    """The slope of log F(η) to about three digits, quickly, and in the precision of η."""

    def evaluate(self, index: Floats) -> tuple[Floats, Floats]:
        """log F(η) and the log odds, from one evaluation of the tail."""
        tail, log_tail = self.tail(np.abs(index))
        log_body = np.log1p(np.negative(tail, out=tail), out=tail)
        log_odds = np.copysign(np.subtract(log_body, log_tail, out=log_tail), index, out=log_tail)
        log_body += np.minimum(log_odds, 0)
        return log_body, log_odds


def _normal_tail(distance: Floats) -> tuple[Floats, Floats]:
    tail = special.ndtr(-distance)
    log_tail = np.log(tail)
    if distance.max() > NORMAL_UNDERFLOW:
        far = distance > NORMAL_UNDERFLOW
        log_tail[far] = special.log_ndtr(-distance[far])
    return tail, log_tail


def _normal_log_cdf(index: Floats) -> Floats:
    logs = special.ndtr(index)
    np.log(logs, out=logs)
    if index.min() < -NORMAL_UNDERFLOW:
        far = index < -NORMAL_UNDERFLOW
        logs[far] = special.log_ndtr(index[far])
    return np.asarray(logs)


def _normal_derivatives(index: Floats) -> tuple[Floats, Floats, Floats]:
    tail, above = special.erfc(np.abs(index) / math.sqrt(2)) / 2, (index > 0).astype(float)
    cdf = np.maximum(np.abs(above - tail), np.finfo(float).tiny)
    # The second term restores the digits that 1 − tail rounded away.
    logs = np.log(cdf) + above * (1 - cdf - tail)
    slope = np.exp(index * index / -2) / (cdf * math.sqrt(2 * math.pi))
    if (far := index < -NORMAL_CANCELLATION).any():
        logs[far] = special.log_ndtr(index[far])
        slope[far] = math.sqrt(2 / math.pi) / special.erfcx(-index[far] / math.sqrt(2))
    return logs, slope, np.clip(slope * (slope + index), 0, 1)


def _normal_higher(index: Floats, slope: Floats, bend: Floats) -> tuple[Floats, Floats]:
    shifted = 2 * slope + index
    third = bend * shifted - slope
    return third, 2 * bend * (1 - bend) - third * shifted


def _rough_normal_slope(index: Floats) -> Floats:
    """From an algebraic approximation of Mills' ratio, which is within 0.4%."""
    distance = np.abs(index)
    hazard = 0.661 * distance + 0.339 * np.sqrt(distance * distance + 5.51)
    height = np.exp(np.minimum(distance, 12) ** 2 / -2) / math.sqrt(2 * math.pi)
    return np.where(index < 0, hazard, height / (1 - height / hazard))


def _rough_logistic_slope(index: Floats) -> Floats:
    return 0.5 - 0.5 * np.tanh(index / 2)


def _logistic_tail(distance: Floats) -> tuple[Floats, Floats]:
    odds = np.exp(-distance)
    return odds / (1 + odds), -distance - np.log1p(odds)


def _logistic_log_cdf(index: Floats) -> Floats:
    return np.asarray(np.minimum(index, 0) - np.log1p(np.exp(-np.abs(index))))


def _logistic_derivatives(index: Floats) -> tuple[Floats, Floats, Floats]:
    slope = special.expit(-index)
    return special.log_expit(index), slope, slope * special.expit(index)


def _logistic_higher(index: Floats, slope: Floats, bend: Floats) -> tuple[Floats, Floats]:
    return bend * (1 - 2 * slope), bend * (6 * bend - 1)


PROBIT = Link(
    _normal_tail, _normal_derivatives, _normal_log_cdf, _normal_higher, _rough_normal_slope
)
LOGIT = Link(
    _logistic_tail,
    _logistic_derivatives,
    _logistic_log_cdf,
    _logistic_higher,
    _rough_logistic_slope,
)
LINKS: dict[Family, Link] = {"probit": PROBIT, "logit": LOGIT}
