"""Orders that a broker takes, against brute force and PyPortfolioOpt."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pypfopt import DiscreteAllocation

from melo_engine import Account, Orders, estimate_portfolio


def history(rng, size):
    returns = rng.normal(0.008, 0.04, (120, 1)) * rng.uniform(0.3, 1.5, size)
    returns = returns + rng.normal(0.004, 0.04, returns.shape) * rng.uniform(0.3, 1.5, size)
    return pd.DataFrame(returns, columns=[f"a{number}" for number in range(size)])


def random_request(seed, n_accounts=12):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([3, 5, 8, 25]))
    returns = history(rng, size)
    assets, prices = list(returns), rng.uniform(10, 500, size).round(2)
    mixed = dict(zip(assets, rng.choice([0.01, 1, 10], size).tolist(), strict=True))
    lot_size = [1, 1, 0.001, 100, mixed][rng.integers(5)]

    def account():
        value = 10 ** rng.uniform(3, 6)
        shares = value * rng.dirichlet(np.ones(size)) / prices * (rng.random(size) < 0.8)
        shares = shares.round(rng.choice([0, 0, 3]))
        locked, no_buy, no_sell = ([a for a in assets if rng.random() < 0.08] for _ in range(3))
        return Account(
            shares=dict(zip(assets, shares.tolist(), strict=True)),
            cash=round(shares @ prices * rng.choice([0, 0.001, 0.3, -0.001, -0.2]), 2),
            locked=locked,
            no_buy=no_buy,
            no_sell=no_sell,
            cash_reserve=rng.choice([0, 0, 20.0]),
            mode=rng.choice(["rebalance"] * 6 + ["cash_flow", "liquidate"]),
        )

    return returns, {
        "periods_per_year": 12,
        "bounds": {"lower": 0, "upper": rng.choice([1, 2 / size])},
        "groups": [{"assets": assets[::2], "upper": 0.55}] if rng.random() < 0.3 else [],
        "trading": {
            "cost": rng.choice([0, 0.001, 0.005]),
            "max_turnover": [None, None, 0.4][rng.integers(3)],
        },
        "orders": Orders(
            dict(zip(assets, prices.tolist(), strict=True)), lot_size, rng.choice([0, 25, 200])
        ),
        "accounts": [account() for _ in range(n_accounts)],
        "account_errors": "report",
    }


def filled(account, result):
    shares = dict(account.shares)
    for order in result.orders:
        shares[order.asset] += order.quantity if order.side == "buy" else -order.quantity
    return replace(account, shares=shares, cash=result.cash_after)


def check_orders(request, account, result):
    rules, sides = request["orders"], [order.side for order in result.orders]
    assert sides == sorted(sides, reverse=True)
    signed = {o.asset: o.notional if o.side == "buy" else -o.notional for o in result.orders}
    assert signed == {asset: money for asset, money in result.trades.items() if money}
    assert result.cost == pytest.approx(request["trading"]["cost"] * sum(map(abs, signed.values())))
    assert result.cash_after == pytest.approx(
        account.cash - sum(signed.values()) - result.cost, abs=1e-6
    )
    if account.mode != "liquidate" and any(filled(account, result).shares.values()):
        assert result.cash_after >= account.cash_reserve
    for order in result.orders:
        asset, sells = order.asset, order.side == "sell"
        assert order.notional == pytest.approx(order.quantity * rules.prices[asset], rel=1e-9)
        assert asset not in [*account.locked, *(account.no_sell if sells else account.no_buy)]
        assert order.quantity > 0 and not (sells and order.quantity > account.shares[asset])
        if account.mode == "cash_flow":
            assert sells == (account.cash < account.cash_reserve)
        if not (sells and order.quantity == account.shares[asset]):
            lot = rules.lot_size[asset] if isinstance(rules.lot_size, dict) else rules.lot_size
            assert order.quantity / lot == pytest.approx(round(order.quantity / lot), abs=1e-6)
            withdraws = sells and account.cash < account.cash_reserve
            assert order.notional >= rules.min_trade - 1e-9 or withdraws
    groups = [
        sum(map(result.weights.get, group["assets"])) - group["upper"]
        for group in request["groups"]
    ]
    excess = max(
        result.turnover - (request["trading"]["max_turnover"] or np.inf),
        *groups,
        max(result.weights.values()) - request["bounds"]["upper"],
    )
    assert excess <= 1e-9 or "limit_conflict" in [warning.code for warning in result.warnings]


def is_to_be_settled(result):
    return result.status == "ok" and "max_turnover" not in result.binding


@pytest.mark.parametrize("seed", range(20))
def test_orders_keep_every_rule_and_are_not_repeated(seed):
    returns, request = random_request(seed)
    pairs = list(
        zip(request["accounts"], estimate_portfolio(returns, **request).accounts, strict=True)
    )
    for account, result in pairs:
        if result.status == "ok":
            check_orders(request, account, result)
    again = [filled(*pair) for pair in pairs if is_to_be_settled(pair[1])]
    results = estimate_portfolio(returns, **request | {"accounts": again}).accounts
    assert [result.orders for result in results] == [[]] * len(again)


@pytest.mark.parametrize("seed", range(20, 30))
def test_orders_stay_near_the_unrounded_trades(seed):
    returns, request = random_request(seed)
    prices, rules = request["orders"].prices, request["orders"]
    lots = (
        rules.lot_size
        if isinstance(rules.lot_size, dict)
        else dict.fromkeys(prices, rules.lot_size)
    )
    least_order = rules.min_trade + max(lots[asset] * prices[asset] for asset in prices)
    in_money = [
        replace(each, shares=None, holdings={a: n * prices[a] for a, n in each.shares.items()})
        for each in request["accounts"]
    ]
    unrounded = estimate_portfolio(returns, **request | {"orders": None, "accounts": in_money})
    rounded = estimate_portfolio(returns, **request)
    for ours, exact in zip(rounded.accounts, unrounded.accounts, strict=True):
        gap = sum(abs(money - exact.trades[asset]) for asset, money in ours.trades.items())
        assert gap <= 1.5 * len(prices) * least_order + 5 * exact.cost + 1e-6


def small_accounts_errors(seed):
    """Of our rounding, the best and PyPortfolioOpt's greedy one."""
    rng = np.random.default_rng(seed)
    returns, prices, cash = history(rng, 4), rng.uniform(60, 450, 4), rng.uniform(800, 2000)
    named = dict(zip(returns, prices.tolist(), strict=True))
    result = estimate_portfolio(
        returns,
        bounds={"lower": 0, "upper": 0.6},
        accounts=[Account(cash=cash)],
        orders=Orders(named),
    )
    greedy = DiscreteAllocation(result.weights, pd.Series(named), cash).greedy_portfolio()[0]

    def errors(shares):
        gaps = shares * prices / cash - list(result.weights.values())
        return np.sqrt(np.vecdot(gaps @ returns.cov().to_numpy(), gaps))

    every = np.array(list(itertools.product(*(range(int(0.6 * cash / p) + 1) for p in prices))))
    ours = {order.asset: order.quantity for order in result.accounts[0].orders}
    ours, greedy = (errors(np.array([each.get(a, 0) for a in returns])) for each in (ours, greedy))
    assert result.accounts[0].tracking_error == pytest.approx(ours)
    return ours, errors(every[every @ prices <= cash]).min(), greedy


@pytest.mark.filterwarnings("ignore:::pypfopt")
def test_small_accounts_are_rounded_about_as_well_as_can_be():
    ours, best, greedy = np.array([small_accounts_errors(seed) for seed in range(40)]).T
    assert np.mean(ours / best) < 1.1 and ours.mean() < greedy.mean()
