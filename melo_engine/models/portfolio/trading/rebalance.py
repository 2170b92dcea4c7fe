"""Each account's trades, in money."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from melo_engine.models.portfolio.constraints.feasible_set import FeasibleSet
from melo_engine.models.portfolio.trading.accounts import Holdings
from melo_engine.models.portfolio.trading.mandates import Mandates, Target
from melo_engine.models.portfolio.trading.program import Objective
from melo_engine.models.portfolio.trading.rule import TradeRule
from melo_engine.models.portfolio.trading.solve import MOST_BREACH, solve, weights_of
from melo_engine.numerics.arrays import Floats
from melo_engine.results.warning_codes import ResultWarning

ACCOUNTS_AT_ONCE = 256


@dataclass
class AccountTrades:
    """One account's trades toward the target."""

    name: str | None
    """As in the request."""
    weights: dict[str, float]
    """The weights after trading, which sum to one and keep every limit."""
    trades: dict[str, float]
    """Money by asset, positive to buy, and exactly 0 where no trade is worth making. They sum to
    the account's cash."""
    turnover: float
    """Purchases plus sales, as a fraction of the account's value."""
    cost: float
    """What the trades cost, in money. It is not taken out of them."""
    tracking_error: float
    """The standard deviation of the gap between the returns of these weights and of the target.
    It is annualised if `periods_per_year` is given, and otherwise per period."""
    warnings: list[ResultWarning]
    """Those that concern this account alone."""


def rebalance(
    holdings: Holdings,
    rule: TradeRule,
    assets: Sequence[str],
    target: Floats,
    covariance: Floats,
    limits: FeasibleSet | None,
    periods_per_year: float | None,
    progress: Callable[[float], None],
) -> list[AccountTrades]:
    """`progress` is told the share of the accounts that is done."""
    held = holdings.weights
    mandates = Mandates(Target(target, limits), held, rule.max_turnover, np.ones(len(held)))
    objective, weights = Objective.of(rule, covariance), np.empty(held.shape)
    # Fewer where each is slow, so that progress is still told often.
    at_once = min(ACCOUNTS_AT_ONCE, 16 + 10**7 // len(target) ** 2)
    for start in range(0, len(held), at_once):
        some = slice(start, start + at_once)
        weights[some] = weights_of(solve(mandates[some], objective))
        progress(min(some.stop / len(held), 1))
    conflicts = np.abs(weights - held).sum(axis=1) > rule.max_turnover + MOST_BREACH
    # In this form, selling out leaves exactly nothing.
    trades = np.where(weights == held, 0.0, weights * holdings.values[:, None] - holdings.money)
    turnovers = np.abs(trades).sum(axis=1) / holdings.values
    costs = np.abs(trades) @ rule.costs
    gaps = weights - target
    errors = np.sqrt(np.maximum(np.vecdot(gaps @ covariance, gaps), 0) * (periods_per_year or 1))
    return [
        AccountTrades(
            name=name,
            weights=dict(zip(assets, weights[number].tolist(), strict=True)),
            trades=dict(zip(assets, trades[number].tolist(), strict=True)),
            turnover=float(turnovers[number]),
            cost=float(costs[number]),
            tracking_error=float(errors[number]),
            warnings=[_conflict(turnovers[number], rule)] if conflicts[number] else [],
        )
        for number, name in enumerate(holdings.names)
    ]


def _conflict(turnover: float, rule: TradeRule) -> ResultWarning:
    return ResultWarning(
        "limit_conflict",
        "Bringing this account within the limits, with no cash left over or owed, takes a "
        f"turnover of at least {turnover:.6g}, and trading.max_turnover is "
        f"{rule.max_turnover:g}. The limits win: these trades turn over that least amount.",
    )
