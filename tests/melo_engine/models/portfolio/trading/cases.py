"""Random trading problems, and their answers by cvxpy."""

import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from melo_engine.models.portfolio.constraints.feasible_set import FeasibleSet
from melo_engine.models.portfolio.trading import (
    Book,
    Covariances,
    TargetPortfolio,
    TradeRule,
    Trading,
    rebalance,
)

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-14, "tol_gap_rel": 1e-14, "tol_feas": 1e-13}


@dataclass
class Case:
    assets: list
    rule: TradeRule
    held: np.ndarray
    target: np.ndarray
    covariance: np.ndarray
    limits: FeasibleSet


def random_case(seed, n_accounts=3, most_assets=14):
    """Limits are drawn around the target, often touching it, so that ties are common."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, most_assets + 1))
    assets = [f"a{number}" for number in range(size)]
    returns = rng.normal(size=(size + 30, 1)) * rng.uniform(0, 2, size)
    returns = (returns + rng.normal(size=returns.shape)) * 0.04 * rng.uniform(0.1, 1, size)
    target = rng.dirichlet(np.ones(size)) * (rng.random(size) < 0.7)
    target += rng.choice([0, 0.2]) * rng.normal(size=size)
    target[0] += 1 - target.sum()

    def margins(count=None):
        return rng.choice([0, 0.02, 0.2, math.inf], count)

    lower = [target - math.inf, target - margins(size), np.minimum(target, 0)][rng.integers(3)]
    upper = target + (margins(size) if rng.random() < 0.5 else math.inf)
    rows = (rng.random((rng.integers(4), size)) < 0.5) * 1.0
    rows = np.vstack([rows, -rows])
    floors = rows @ target - margins(len(rows))
    rows, floors = rows[np.isfinite(floors)], floors[np.isfinite(floors)]
    leverage = np.abs(target).sum() + (margins() if rng.random() < 0.5 else math.inf)
    limits = FeasibleSet(lower, upper, rows, floors, leverage)

    by_asset = dict(zip(assets, rng.choice([0, 0.001, 0.004, 0.02], size), strict=True))
    trading = Trading(
        cost=[None, 0.0005, 0.005, by_asset][rng.integers(4)],
        max_turnover=[None, None, 0, 0.05, 0.3, 1][rng.integers(6)],
    )
    shape, each = (n_accounts, size), (n_accounts, 1)
    held = rng.dirichlet(np.ones(size), n_accounts) * (rng.random(shape) < 0.8)
    held = np.where(rng.random(each) < 0.4, target, held)
    held = held + rng.choice([0, 0.01, 0.2], each) * rng.normal(size=shape)
    held[:, 0] += 1 - held.sum(axis=1)
    held *= rng.choice([1, 1, 1, 0.9, 1.2, 0], each)
    return Case(assets, TradeRule.of(trading, assets, 12), held, target, np.cov(returns.T), limits)


def rebalanced(case, accounts, cash_weight=0.0, periods_per_year=12, **settings):
    book = Book.of(accounts, case.assets, {None: case.limits}, case.rule, **settings)
    covariances = Covariances(case.covariance, case.covariance, np.ones(len(case.assets), bool))
    target = TargetPortfolio(case.target, case.limits, cash_weight)
    return rebalance(book, {None: (target, covariances)}, periods_per_year)


def by_cvxpy(case, held):
    """The best weights, and the least turnover that meets the limits."""
    limits, rule, weights = case.limits, case.rule, cp.Variable(len(held))
    low, high = np.isfinite(limits.lower), np.isfinite(limits.upper)
    constraints = [cp.sum(weights) == 1]
    if low.any():
        constraints.append(weights[low] >= limits.lower[low])
    if high.any():
        constraints.append(weights[high] <= limits.upper[high])
    if len(limits.rows):
        constraints.append(limits.rows @ weights >= limits.floors)
    if limits.leverage < math.inf:
        constraints.append(cp.norm1(weights) <= limits.leverage)
    moves, least = cp.abs(weights - held), 0.0
    if rule.max_turnover < math.inf:
        least = cp.Problem(cp.Minimize(cp.sum(moves)), constraints).solve(**TIGHT)
        constraints.append(cp.sum(moves) <= max(rule.max_turnover, least + 1e-11))
    risk = cp.quad_form(weights - case.target, cp.psd_wrap(case.covariance))
    loss = rule.tracking_price / 2 * risk + rule.costs @ moves
    cp.Problem(cp.Minimize(1e5 * loss), constraints).solve(**TIGHT)
    return weights.value, least
