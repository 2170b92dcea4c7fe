"""Many accounts' trades, against cvxpy solving each."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy
import numpy as np

from benchmarks.data import returns
from benchmarks.timing import Row, faster, medians
from melo_engine import Bounds, Group, estimate_portfolio
from melo_engine.models.portfolio.constraints.feasible_set import FeasibleSet
from melo_engine.models.portfolio.trading import Account, Holdings, TradeRule, Trading, rebalance
from melo_engine.numerics.arrays import Floats

cp: Any = cvxpy
ACCOUNTS, ASSETS, PERIODS, COST = 1000, 50, 240, 0.002
SAMPLED = 20
"""cvxpy is timed on this many of the accounts, and its time scaled to them all."""
NAMES = [f"asset {number}" for number in range(ASSETS)]
SECTORS = [Group(NAMES[start::5], upper=0.25) for start in range(5)]
CASES: dict[str, tuple[dict[str, Any], float | None]] = {
    "no limits": ({}, None),
    "`max_turnover`": ({}, 0.2),
    "long-only": ({"bounds": Bounds(lower=0)}, None),
    "long-only, `max_turnover`": ({"bounds": Bounds(lower=0)}, 0.2),
    "bounds, groups, `max_turnover`": ({"bounds": Bounds(0, 0.1), "groups": SECTORS}, 0.2),
}


def held_weights() -> Floats:
    """Unrelated to the target, with up to 5% in cash."""
    rng = np.random.default_rng(0)
    return rng.dirichlet(np.ones(ASSETS), ACCOUNTS) * rng.uniform(0.95, 1, (ACCOUNTS, 1))


def by_melo(
    accounts: list[Account],
    rule: TradeRule,
    target: Floats,
    covariance: Floats,
    limits: FeasibleSet,
) -> object:
    holdings = Holdings.of(accounts, NAMES)
    return rebalance(holdings, rule, NAMES, target, covariance, limits, 12, lambda share: None)


def problem_of(
    rule: TradeRule, target: Floats, covariance: Floats, limits: FeasibleSet, held: object
) -> Any:
    weights = cp.Variable(ASSETS)
    turnover, constraints = cp.norm1(weights - held), [cp.sum(weights) == 1]
    if np.isfinite(limits.lower).all():
        constraints.append(weights >= limits.lower)
    if np.isfinite(limits.upper).all():
        constraints.append(weights <= limits.upper)
    if len(limits.rows):
        constraints.append(limits.rows @ weights >= limits.floors)
    if np.isfinite(rule.max_turnover):
        constraints.append(turnover <= rule.max_turnover)
    risk = cp.quad_form(weights - target, cp.psd_wrap(covariance))
    return cp.Problem(cp.Minimize(rule.tracking_price / 2 * risk + COST * turnover), constraints)


def compiled_once(problem: Any, parameter: Any, held: Floats) -> None:
    for parameter.value in held:
        problem.solve(warm_start=True)


def built_for_each(build: Callable[[object], Any], held: Floats) -> None:
    for weights in held:
        build(weights).solve()


def measure() -> Iterator[Row]:
    table, held = returns(ASSETS, PERIODS), held_weights()
    data = dict(zip(NAMES, table.T, strict=True))
    accounts = [Account(dict(zip(NAMES, row.tolist(), strict=True)), 1 - row.sum()) for row in held]
    for case, (settings, max_turnover) in CASES.items():
        target = np.array(list(estimate_portfolio(data, **settings).weights.values()))
        limits = FeasibleSet.of(NAMES, settings.get("bounds", Bounds()), settings.get("groups", ()))
        rule = TradeRule.of(Trading(COST, max_turnover), NAMES, 12)
        shared = (rule, target, np.cov(table.T), limits)
        build, parameter = partial(problem_of, *shared), cp.Parameter(ASSETS)
        ours, warm, cold = medians(
            partial(by_melo, accounts, *shared),
            partial(compiled_once, build(parameter), parameter, held[:SAMPLED]),
            partial(built_for_each, build, held[:SAMPLED]),
            seconds=2,
        )
        work, scale = f"Trades, {ACCOUNTS:,} accounts × {ASSETS}, {case}", ACCOUNTS / SAMPLED
        yield faster(work, ours, "cvxpy, compiled once and warm", warm * scale, 10)
    yield faster(work, ours, "cvxpy, built for each", cold * scale, 10)
