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


@dataclass(frozen=True)
class Link:
    tail: Callable[[Floats], tuple[Floats, Floats]]
    """F(−|η|) and its log, from |η|."""
    derivatives: Callable[[Floats], tuple[Floats, Floats, Floats]]
    """log F(η), its slope, and minus its curvature."""
    log_cdf: Callable[[Floats], Floats]
    """log F(η), quickly: near zero it keeps decimal places, not significant digits."""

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
    slope = math.sqrt(2 / math.pi) / special.erfcx(-index / math.sqrt(2))
    return special.log_ndtr(index), slope, np.clip(slope * (slope + index), 0, 1)


def _logistic_tail(distance: Floats) -> tuple[Floats, Floats]:
    odds = np.exp(-distance)
    return odds / (1 + odds), -distance - np.log1p(odds)


def _logistic_log_cdf(index: Floats) -> Floats:
    return np.asarray(np.minimum(index, 0) - np.log1p(np.exp(-np.abs(index))))


def _logistic_derivatives(index: Floats) -> tuple[Floats, Floats, Floats]:
    slope = special.expit(-index)
    return special.log_expit(index), slope, slope * special.expit(index)


PROBIT = Link(_normal_tail, _normal_derivatives, _normal_log_cdf)
LINKS: dict[Family, Link] = {
    "probit": PROBIT,
    "logit": Link(_logistic_tail, _logistic_derivatives, _logistic_log_cdf),
}
