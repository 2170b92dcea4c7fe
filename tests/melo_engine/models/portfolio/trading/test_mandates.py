"""Each account's own rules, and the order in which they give way, against cvxpy."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from melo_engine import Account, Bounds
from tests.melo_engine.models.portfolio.trading.cases import TIGHT, random_case, rebalanced

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:::cvxpy")
VALUE = 1000.0


def mandated_case(seed, n_accounts=2):
    """With accounts whose rules often conflict, and the target's cash weight."""
    case, rng = random_case(seed, n_accounts, most_assets=8), np.random.default_rng([seed, 1])
    if len(case.limits.rows):
        distinct = np.unique(case.limits.rows, axis=0, return_index=True)[1]
        rows, floors = case.limits.rows[distinct], case.limits.floors[distinct]
        case.limits = replace(case.limits, rows=rows, floors=floors)

    def some():
        return [asset for asset in case.assets if rng.random() < 0.2]

    accounts = [
        Account(
            dict(zip(case.assets, VALUE * held, strict=True)),
            VALUE * (1 - held.sum()),
            locked=some(),
            no_buy=some(),
            no_sell=some(),
            bounds=Bounds(dict.fromkeys(some(), 0.1), dict.fromkeys(some(), 0.15)),
            mode="cash_flow" if rng.random() < 0.2 and abs(held.sum() - 1) > 1e-9 else "rebalance",
        )
        for held in case.held
    ]
    return case, accounts, rng.choice([0, 0, 0.25])


def by_cvxpy(case, account, cash_weight):
    """The weights and the least violation of the limits; None if the cash cannot be raised."""
    assets, limits, invested = case.assets, case.limits, 1 - cash_weight
    held, weights = np.array(list(account.holdings.values())) / VALUE, cp.Variable(len(assets))
    lower = invested * np.maximum(
        limits.lower, [account.bounds.lower.get(a, -math.inf) for a in assets]
    )
    upper = invested * np.minimum(
        limits.upper, [account.bounds.upper.get(a, math.inf) for a in assets]
    )
    flow = np.sign(account.cash) * (account.mode == "cash_flow")
    keeps = np.isin(assets, [*account.locked, *account.no_sell]) | (flow > 0)
    avoids = np.isin(assets, [*account.locked, *account.no_buy]) | (flow < 0)
    floor = np.where(keeps, held, np.minimum(np.minimum(lower, 0), held))
    if floor.sum() > 1 + 1e-9:
        return None
    rules = [
        cp.sum(weights) <= 1,
        weights >= np.maximum(floor, -99),
        weights <= np.where(avoids, held, 99),
    ]
    rules += [cp.sum(weights) >= invested] if flow < 0 else []
    violation = cp.sum(
        cp.pos(np.maximum(lower, -99) - weights) + cp.pos(weights - np.minimum(upper, 99))
    )
    if len(limits.rows):
        violation += cp.sum(cp.pos(invested * limits.floors - limits.rows @ weights))
    if limits.leverage < math.inf:
        violation += cp.pos(cp.norm1(weights) - invested * limits.leverage)
    moves, minima = cp.abs(weights - held), []
    stages = [
        (violation, 0),
        (cp.abs(cp.sum(weights) - invested), 0),
        (cp.sum(moves), case.rule.max_turnover),
    ]
    for amount, allowed in stages:
        if allowed < math.inf:
            minima.append(cp.Problem(cp.Minimize(amount), rules).solve(solver="HIGHS"))
            rules.append(amount <= max(minima[-1] + 1e-10, allowed))
    risk = cp.quad_form(weights - invested * case.target, cp.psd_wrap(case.covariance))
    loss = case.rule.tracking_price / 2 * risk + case.rule.costs @ moves
    cp.Problem(cp.Minimize(1e3 * loss), rules).solve(**TIGHT)
    return weights.value, minima[0]


@pytest.mark.parametrize("seed", [*range(20), 32, 167, 373])
def test_the_weights_and_the_conflicts_are_cvxpys(seed):
    case, accounts, cash_weight = mandated_case(seed)
    results = rebalanced(case, accounts, cash_weight, account_errors="report")
    for account, result in zip(accounts, results, strict=True):
        expected = by_cvxpy(case, account, cash_weight)
        if expected is None:
            assert (result.status, result.error.code) == ("failed", "infeasible_limits")
            continue
        assert list(result.weights.values()) == pytest.approx(expected[0], abs=1e-5)
        gave_way = any("no way to keep" in warning.message for warning in result.warnings)
        assert gave_way == (expected[1] > 1e-7)


@pytest.mark.parametrize("seed", range(25))
def test_restrictions_never_give_way_and_other_accounts_do_not_matter(seed):
    case, accounts, cash_weight = mandated_case(seed, n_accounts=12)
    results = rebalanced(case, accounts, cash_weight, account_errors="report")
    for account, result in zip(accounts, results, strict=True):
        if result.status == "ok":
            assert all(result.trades[asset] == 0 for asset in account.locked)
            assert all(result.trades[asset] <= 0 for asset in account.no_buy)
            assert all(result.trades[asset] >= 0 for asset in account.no_sell)
            assert result.cash_after + result.cost > -1e-6
            if account.mode == "cash_flow":
                assert all(money * account.cash >= 0 for money in result.trades.values())
    alone = rebalanced(case, accounts[-1:], cash_weight, account_errors="report")[0]
    assert alone.weights == pytest.approx(results[-1].weights, abs=1e-8)
