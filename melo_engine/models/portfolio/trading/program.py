"""The convex program that every account of a request shares."""

import math
from dataclasses import dataclass

import numpy as np

from melo_engine.models.portfolio.feasible_set import FeasibleSet
from melo_engine.models.portfolio.trading.rule import TradeRule
from melo_engine.numerics.arrays import Floats

ROUNDING = 1e-13
"""A limit is kept if it is missed by less than this."""


@dataclass(frozen=True)
class Program:
    """Minimise ½(w − target)′·hessian·(w − target) + costs′|w − held|, within the bounds.

    The other limits are, in this order: the budget, which is the first of rows·w ≥ floors and
    holds with equality; the groups; the account's allowance of turnover; and the leverage.
    """

    hessian: Floats
    costs: Floats
    target: Floats
    lower: Floats
    upper: Floats
    rows: Floats
    floors: Floats
    leverage: float

    @classmethod
    def of(
        cls, rule: TradeRule, target: Floats, covariance: Floats, limits: FeasibleSet | None
    ) -> "Program":
        size = len(target)
        if limits is None:
            endless = np.full(size, math.inf)
            limits = FeasibleSet(-endless, endless, np.zeros((0, size)), np.zeros(0))
        variance = covariance.trace() / size
        rows = np.concatenate([np.ones((1, size)), limits.rows])
        # The target keeps the limits only to rounding, and must count as within them.
        floors = np.minimum(np.concatenate([[math.inf], limits.floors]), rows @ target)
        floors[0] = 1
        return cls(
            covariance / variance,
            rule.costs / (rule.tracking_price * variance),
            target,
            limits.lower,
            limits.upper,
            rows,
            floors,
            limits.leverage,
        )

    @property
    def caps_leverage(self) -> bool:
        return self.leverage < math.inf

    def clip(self, weights: Floats) -> Floats:
        return np.minimum(np.maximum(weights, self.lower), self.upper)

    def slacks(self, weights: Floats, held: Floats, allowances: Floats | float) -> Floats:
        """How far each account is within each limit but the bounds."""
        slacks = np.empty((len(weights), len(self.rows) + 2))
        slacks[:, :-2] = weights @ self.rows.T - self.floors
        slacks[:, -2] = allowances - np.abs(weights - held).sum(axis=1)
        slacks[:, -1] = self.leverage - np.abs(weights).sum(axis=1)
        return slacks

    def breach(self, weights: Floats) -> Floats:
        """The most by which each account misses a limit, turnover aside."""
        slacks = self.slacks(weights, weights, 0.0)
        outside = np.abs(self.clip(weights) - weights).max(axis=1)
        return np.asarray(np.max([-slacks.min(axis=1), slacks[:, 0], outside], axis=0))
