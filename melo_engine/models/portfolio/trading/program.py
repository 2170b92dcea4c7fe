"""The convex program of a group of accounts that follow one target."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from melo_engine.models.portfolio.trading.constraints import AbsoluteSum, Box, Selection, Sums
from melo_engine.models.portfolio.trading.rule import TradeRule
from melo_engine.numerics.arrays import Floats, Integers

ROUNDING = 1e-13
"""A constraint is kept if it is missed by less than this."""
BUDGET, GROUPS, TURNOVER, LEVERAGE = "budget", "groups", "max_turnover", "max_gross_leverage"
STEP_RIDGE = 0.1
"""Funds that track one index have almost no variance given each other. Without this share of
their own, ADMM's steps in them would be far too long."""
NEAR_DUPLICATE = 0.995
"""The correlation of such funds."""


@dataclass(frozen=True)
class Objective:
    """½(w − target)′·hessian·(w − target) + costs′|w − held|, scaled to a mean variance of one."""

    hessian: Floats
    costs: Floats
    cost_rates: Floats
    """The costs before that scaling, as fractions of the value traded."""

    @classmethod
    def of(cls, rule: TradeRule, covariance: Floats) -> "Objective":
        variance = covariance.trace() / len(covariance)
        return cls(covariance / variance, rule.costs / (rule.tracking_price * variance), rule.costs)

    @cached_property
    def step_sizes(self) -> Floats:
        """About the inverse of each asset's variance given the others."""
        ridge = np.diag(STEP_RIDGE * self.hessian.diagonal())
        return np.linalg.inv(self.hessian + ridge).diagonal()

    @cached_property
    def near_duplicates(self) -> tuple[Integers, Integers]:
        """The assets that have a near duplicate, cluster by cluster, and each one's cluster."""
        deviations = np.sqrt(self.hessian.diagonal())
        is_near = np.abs(self.hessian) > NEAR_DUPLICATE * np.outer(deviations, deviations)
        assets = np.flatnonzero(is_near.sum(axis=1) > 1)
        if not assets.size:
            return assets, assets
        clusters = scipy.sparse.csgraph.connected_components(is_near[np.ix_(assets, assets)])[1]
        order = np.argsort(clusters)
        return assets[order], clusters[order]


@dataclass(frozen=True)
class Program:
    """Minimise the objective within the box and the named blocks.

    Slacks and multipliers have a row for each account, and the blocks' columns side by side;
    `columns` says where each block's are.
    """

    objective: Objective
    target: Floats
    held: Floats
    box: Box
    budget: Sums
    """The one block that holds with equality."""
    groups: Sums
    turnover: AbsoluteSum | None
    leverage: AbsoluteSum | None

    def __len__(self) -> int:
        return len(self.held)

    def __getitem__(self, accounts: Selection) -> "Program":
        return Program(
            self.objective,
            self.target,
            self.held[accounts],
            self.box[accounts],
            self.budget[accounts],
            self.groups[accounts],
            self.turnover and self.turnover[accounts],
            self.leverage and self.leverage[accounts],
        )

    @cached_property
    def caps(self) -> dict[str, AbsoluteSum]:
        named = {TURNOVER: self.turnover, LEVERAGE: self.leverage}
        return {name: block for name, block in named.items() if block}

    @cached_property
    def blocks(self) -> dict[str, Sums | AbsoluteSum]:
        """The linear blocks come first."""
        return {BUDGET: self.budget, GROUPS: self.groups, **self.caps}

    @cached_property
    def columns(self) -> dict[str, slice]:
        columns, start = {}, 0
        for name, block in self.blocks.items():
            columns[name] = slice(start, start + block.size)
            start += block.size
        return columns

    @cached_property
    def rows(self) -> Floats:
        """Of the linear blocks."""
        return np.concatenate([self.budget.rows, self.groups.rows])

    @property
    def is_separable(self) -> bool:
        """Whether only the budget and the turnover tie the weights together."""
        return not self.groups.size and self.leverage is None

    def slacks(self, weights: Floats) -> Floats:
        return np.concatenate([block.slacks(weights) for block in self.blocks.values()], axis=1)

    def breach(self, weights: Floats) -> Floats:
        """The most by which each account misses a constraint."""
        slacks = self.slacks(weights)
        misses = [-slacks, slacks[:, self.columns[BUDGET]], self.box.violations(weights)]
        return np.asarray(np.concatenate(misses, axis=1).max(axis=1))

    def gradient(self, weights: Floats, multipliers: Floats) -> Floats:
        """Of the Lagrangian's smooth terms."""
        tracking = (weights - self.target) @ self.objective.hessian
        return np.asarray(tracking - multipliers[:, : len(self.rows)] @ self.rows)

    def thresholds(self, multipliers: Floats) -> tuple[Floats, Floats | None]:
        """The Lagrangian's coefficients on |w − held| and, under a cap on leverage, on |w|."""
        on_trades = self.objective.costs
        if self.turnover:
            on_trades = on_trades + multipliers[:, self.columns[TURNOVER]]
        return on_trades, multipliers[:, self.columns[LEVERAGE]] if self.leverage else None

    def kinked_terms(self, multipliers: Floats) -> list[tuple[Floats, Floats]]:
        """Each of those coefficients, with the centre that its term bends at."""
        on_trades, on_positions = self.thresholds(multipliers)
        if self.leverage is None or on_positions is None:
            return [(on_trades, self.held)]
        return [(on_trades, self.held), (on_positions, self.leverage.centre)]

    def kinks(self) -> list[Floats]:
        """Where the objective or a constraint bends in a weight: the box, the holding, zero."""
        centres = [self.held, self.leverage.centre] if self.leverage else [self.held]
        return [self.box.lower, self.box.upper, *map(self.box.clip, centres)]
