"""What accounts aim at, and the rules that each must keep on the way."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import and_

import numpy as np

from melo_engine.models.portfolio.constraints.feasible_set import FeasibleSet
from melo_engine.models.portfolio.trading.constraints import AbsoluteSum, Box, Selection, Sums
from melo_engine.numerics.arrays import Floats, Mask

TARGETS_ROUNDING = 1e-8
"""A target that misses a limit by less than this counts as within it."""


@dataclass(frozen=True)
class TargetPortfolio:
    """A portfolio that accounts follow."""

    weights: Floats
    """Of what is invested, so they sum to one."""
    limits: FeasibleSet | None = None
    """On what is invested. The weights need not keep them."""
    cash_weight: float = 0.0

    @property
    def invested(self) -> float:
        return 1 - self.cash_weight

    @cached_property
    def shares(self) -> Floats:
        """The weights as shares of a whole account."""
        return self.weights * self.invested

    @cached_property
    def account_limits(self) -> FeasibleSet:
        """The limits as shares of a whole account, with each group's side given once."""
        size, invested, limits = len(self.weights), self.invested, self.limits
        if limits is None or not invested:
            edge = np.full(size, math.inf if invested else 0.0)
            return FeasibleSet(-edge, edge, np.zeros((0, size)), np.zeros(0))
        if invested == 1 and not len(limits.rows) and limits.leverage == math.inf:
            return limits
        tightest = {
            (limits.rows[row] + 0.0).tobytes(): row for row in np.argsort(limits.floors).tolist()
        }
        kept = sorted(tightest.values())
        rows, floors = limits.rows[kept], limits.floors[kept] * invested
        sums, gross = rows @ self.shares, float(np.abs(self.shares).sum())
        floors = np.where(sums > floors - TARGETS_ROUNDING, np.minimum(floors, sums), floors)
        leverage = limits.leverage * invested
        if leverage < gross < leverage + TARGETS_ROUNDING:
            leverage = gross
        return FeasibleSet(limits.lower * invested, limits.upper * invested, rows, floors, leverage)


@dataclass(frozen=True)
class Mandates:
    """The rules of accounts that share a target, in shares of each account's value."""

    target: TargetPortfolio
    held: Floats
    """In shape (accounts, assets)."""
    max_turnover: float
    affordable: Floats
    """The most that each account's weights may sum to, or it would owe cash."""
    restrictions: Mapping[str, Box] = field(default_factory=dict)
    """Ranges of weights that never give way, by name. Each includes the holdings."""
    own_bounds: Box | None = None
    """The accounts' own limits on what is invested."""
    only_withdraws: Mask | None = None
    """The accounts that sell for their withdrawal and the target's cash, and never for a limit."""

    def __getitem__(self, accounts: Selection) -> "Mandates":
        return Mandates(
            self.target,
            self.held[accounts],
            self.max_turnover,
            self.affordable[accounts],
            {name: box[accounts] for name, box in self.restrictions.items()},
            self.own_bounds and self.own_bounds[accounts],
            None if self.only_withdraws is None else self.only_withdraws[accounts],
        )

    @cached_property
    def least_invested(self) -> Floats:
        """The least that each account's weights may sum to."""
        least: Floats = np.full(len(self.held), -math.inf)
        if self.only_withdraws is not None and self.target.invested:
            unsold = np.minimum(self.held.sum(axis=1), self.target.invested)
            least = np.where(self.only_withdraws, unsold, least)
        return least

    @cached_property
    def bounds(self) -> Box:
        """The tighter of the target's and the account's own. The two may cross."""
        limits, zeros, own = self.target.account_limits, np.zeros(self.held.shape), self.own_bounds
        shared, invested = Box(zeros + limits.lower, zeros + limits.upper), self.target.invested
        return (
            shared & Box(own.lower * invested, own.upper * invested) if own and invested else shared
        )

    @cached_property
    def permitted(self) -> Box:
        """Within every restriction, and no further short than is held or the bounds allow."""
        floor = np.minimum(np.minimum(self.bounds.lower, 0), self.held)
        return reduce(and_, self.restrictions.values(), Box(floor, np.full(floor.shape, math.inf)))

    @cached_property
    def groups(self) -> Sums:
        limits = self.target.account_limits
        return Sums(limits.rows, np.zeros((len(self.held), 1)) + limits.floors)

    @cached_property
    def leverage(self) -> AbsoluteSum | None:
        cap = self.target.account_limits.leverage
        if cap == math.inf:
            return None
        return AbsoluteSum(np.zeros(self.held.shape), np.full((len(self.held), 1), cap))
