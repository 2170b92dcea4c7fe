"""Mandates and orders as a back end sends them, with answers that can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from melo_engine import Account, InputError, Moments, Orders, estimate_portfolio
from melo_engine.models.portfolio.trading import solve
from melo_service.examples import load_examples
from tests.support.estimates import refused, run, warning_codes

ALIKE = Moments([0.01] * 4, 0.002 * np.eye(4), 120, list("abcd"))
"""Their target is a quarter each."""
PRICES = {"a": 10, "b": 20, "c": 50, "d": 100}
UNEVEN = {"a": 700, "b": 100, "c": 100, "d": 100}
EVEN = dict.fromkeys("abcd", 250)
REQUEST = load_examples()["rebalancing"].request | {"method": "analytic", "backtest": None}


def result_of(*accounts, **fields):
    fields = {"bounds": {"lower": 0}, "periods_per_year": 12} | fields
    return estimate_portfolio(ALIKE, accounts=accounts, **fields)


def traded(account, **fields):
    return result_of(account, **fields).accounts[0]


def codes(result):
    return [warning.code for warning in result.warnings]


def orders_of(result):
    return [(order.side, order.asset, order.quantity) for order in result.orders]


CAPPED = {"bounds": {"lower": 0, "upper": 0.3}}


@pytest.mark.parametrize(
    ("account", "fields", "money_after", "binding", "warned"),
    [
        (Account(UNEVEN), {}, [250] * 4, [], []),
        (Account(UNEVEN, locked=["a"]), {}, [700, 100, 100, 100], ["locked"], []),
        (Account(UNEVEN, no_buy=["b"]), {}, [300, 100, 300, 300], ["no_buy"], []),
        (Account(UNEVEN, no_buy=["a"], no_sell=["b"]), {}, [250] * 4, [], []),
        (Account(UNEVEN, bounds={"upper": {"a": 0.1}}), {}, [100, 300, 300, 300], ["bounds"], []),
        (Account(UNEVEN, cash_reserve=200), {}, [200] * 4, ["cash_reserve"], []),
        (Account(UNEVEN, 300, mode="cash_flow"), {}, [700, 200, 200, 200], ["mode"], []),
        (Account(UNEVEN, -300, mode="cash_flow"), {}, [400, 100, 100, 100], ["mode"], []),
        (Account(UNEVEN, mode="cash_flow"), {}, [700, 100, 100, 100], ["mode"], []),
        (
            Account(UNEVEN, -10, mode="cash_flow"),
            CAPPED,
            [690, 100, 100, 100],
            ["mode", "bounds"],
            ["limit_conflict"],
        ),
        (Account(UNEVEN, mode="liquidate"), {}, [0] * 4, [], []),
        (Account(UNEVEN, -1000), {}, [0] * 4, [], []),
        (Account(cash=1000), {}, [250] * 4, [], []),
        (Account(), {}, [0] * 4, [], []),
        (Account(cash=5, cash_reserve=9), {}, [0] * 4, ["cash_reserve"], ["limit_conflict"]),
        (
            Account(UNEVEN),
            {"trading": {"max_turnover": 0.6}},
            [400, 200, 200, 200],
            ["max_turnover"],
            [],
        ),
        (
            Account(UNEVEN),
            {"trading": {"max_turnover": 0}},
            [700, 100, 100, 100],
            ["max_turnover"],
            [],
        ),
        (
            Account(EVEN | {"a": 251}, locked=["a"]),
            {"trading": {"cost": 0.01, "max_turnover": 0}},
            [251, 250, 250, 250],
            [],
            [],
        ),
        (
            Account(UNEVEN, locked=["a"]),
            CAPPED,
            [700, 100, 100, 100],
            ["locked", "bounds"],
            ["limit_conflict"],
        ),
        (
            Account(UNEVEN, locked=["a"], mode="liquidate"),
            {},
            [700, 0, 0, 0],
            ["locked"],
            ["limit_conflict"],
        ),
        (
            Account(cash=1000, no_buy=["a", "b"]),
            CAPPED,
            [0, 0, 300, 300],
            ["no_buy", "bounds"],
            ["cash_not_invested"],
        ),
        (
            Account(UNEVEN, no_sell=["a"]),
            {"groups": [{"assets": ["a", "b"], "upper": 0.5}]},
            [700, 0, 150, 150],
            ["no_sell", "bounds", "groups"],
            ["limit_conflict"],
        ),
        (
            Account(UNEVEN, -270, locked=["a"]),
            {"bounds": {"lower": 0.1}},
            [700, 10, 10, 10],
            ["locked", "bounds"],
            ["limit_conflict"],
        ),
    ],
)
def test_a_mandate_gives_these_trades_for_these_reasons(
    account, fields, money_after, binding, warned
):
    whole = result_of(account, **fields)
    result, before = whole.accounts[0], account.holdings or {}
    assert [before.get(a, 0) + money for a, money in result.trades.items()] == approx(money_after)
    assert (result.status, result.binding, codes(result)) == ("ok", binding, warned)
    assert result.cash_after == approx(
        account.cash - sum(result.trades.values()) - result.cost, abs=1e-9
    )
    assert set(warned) <= set(codes(whole))
    assert all(warning.message in whole.summary() for warning in result.warnings)


def test_outside_holdings_are_cash_if_sold_and_nothing_if_held():
    account, trading = Account(UNEVEN | {"old": 200, "gift": 50}, locked=["gift"]), {"cost": 0.002}
    sold, other = result_of(
        account, Account(UNEVEN), outside_assets="sell", trading=trading
    ).accounts
    as_cash = traded(Account(UNEVEN, 200), trading=trading)
    assert sold.trades == approx(as_cash.trades | {"old": -200})
    assert (sold.cost, sold.held_outside) == (approx(as_cash.cost + 0.4), ["gift"])
    assert sold.turnover == approx(as_cash.turnover + 200 / 1200)
    held = traded(account, outside_assets="hold", trading=trading)
    assert held.trades == approx(other.trades) == traded(Account(UNEVEN), trading=trading).trades
    assert held.held_outside == ["old", "gift"] and held.weights_before["a"] == 0.7


def test_an_outside_holding_is_sold_first_and_its_cost_is_paid():
    costs = dict.fromkeys("abcd", 0) | {"old": 0.01}
    fields = {"outside_assets": "sell", "trading": {"cost": costs}, "account_errors": "report"}
    result = traded(Account(shares={"old": 2.5}), orders=Orders(PRICES | {"old": 400}), **fields)
    assert orders_of(result)[0] == ("sell", "old", 2.5)
    assert result.cost == 10 and 0 <= result.cash_after == 990 - sum(
        o.notional for o in result.orders[1:]
    )
    unpriced = traded(Account(shares={"old": 2.5}), orders=Orders(PRICES), **fields)
    assert "'old', which has no price" in unpriced.error.detail


def test_an_outside_sale_may_be_all_that_a_withdrawal_needs():
    result = traded(Account(UNEVEN | {"old": 200}, -50, mode="cash_flow"), outside_assets="sell")
    assert (result.trades, result.cash_after) == (dict.fromkeys("abcd", 0) | {"old": -50}, 0)
    assert result.held_outside == ["old"]


@pytest.mark.parametrize(
    ("withdrawal", "sold", "kept"),
    [
        (50, [("old", 8)], ["old", "older"]),
        (150, [("old", 20), ("older", 4)], ["older"]),
        (174, [("old", 20), ("older", 10), ("a", 1)], []),
    ],
)
def test_a_withdrawal_sells_no_more_outside_lots_than_it_needs(withdrawal, sold, kept):
    account = Account(shares={"a": 90, "old": 20, "older": 10}, cash=-withdrawal, mode="cash_flow")
    orders = Orders(PRICES | {"old": 7, "older": 3.5}, {"old": 4})
    result = traded(account, orders=orders, outside_assets="sell", trading={"cost": 0.01})
    assert sorted(orders_of(result)) == sorted(("sell", *each) for each in sold)
    assert result.held_outside == kept and 0 <= result.cash_after < 28


def test_a_withdrawal_sells_no_lot_whose_proceeds_the_next_day_would_invest():
    rng, fields = np.random.default_rng(0), {"orders": Orders(PRICES, 10), **CAPPED}
    accounts = []
    for lots in rng.integers(1, 25, (300, 3)):
        cash = -(lots @ [10, 50, 100]) * rng.uniform(0.05, 0.6)
        shares = dict(zip("acd", lots.tolist(), strict=True))
        accounts.append(Account(shares=shares, cash=cash, mode="cash_flow"))
    with_a_lot_to_spare = []
    for account, result in zip(accounts, result_of(*accounts, **fields).accounts, strict=True):
        assert {order.side for order in result.orders} == {"sell"} and result.cash_after >= 0
        sold = {order.asset: order.quantity for order in result.orders}
        if any(result.cash_after >= PRICES[asset] * min(n, 10) for asset, n in sold.items()):
            left = {asset: n - sold.get(asset, 0) for asset, n in account.shares.items()}
            with_a_lot_to_spare.append(replace(account, shares=left, cash=result.cash_after))
    assert not any(each.orders for each in result_of(*with_a_lot_to_spare, **fields).accounts)


def test_short_sales_raise_cash_only_within_the_profiles_share_of_the_bounds():
    profiles = {"half": {"cash_weight": 0.5, "bounds": {"lower": -0.1}}}
    accounts = [Account({"a": 1000}, -cash, profile="half", locked=["a"]) for cash in (100, 200)]
    met, unmet = result_of(*accounts, profiles=profiles, account_errors="report").accounts
    assert met.cash_after >= 0 and min(met.weights.values()) == approx(-0.05)
    assert unmet.error.code == "infeasible_limits"


def test_an_asset_that_may_not_be_held_is_sold_to_the_last_fraction():
    fields = {"bounds": {"lower": 0, "upper": {"d": 0}}, "orders": Orders(PRICES)}
    sold, kept = result_of(Account(EVEN), Account(EVEN, locked=["d"]), **fields).accounts
    assert orders_of(sold)[0] == ("sell", "d", 2.5) and not sold.warnings
    assert kept.tracking_error is None and codes(kept) == ["limit_conflict"]


FAULTY = [Account(UNEVEN, -400, "locked in", locked=["a"]), Account({"e": 1}, name="typo")]


def test_a_faulty_account_fails_alone():
    result = result_of(*FAULTY, Account(UNEVEN), account_errors="report")
    errors = [account.error and account.error.code for account in result.accounts]
    assert errors == ["infeasible_limits", "unknown_column", None]
    assert [account.status for account in result.accounts] == ["failed", "failed", "ok"]
    assert result.accounts[2] == traded(Account(UNEVEN)) and not result.accounts[0].trades
    assert result.warnings[-1].code == "accounts_failed" and "2 of 3" in result.warnings[-1].message
    assert "Account typo failed" in result.summary()


def test_a_refusal_names_the_faulty_accounts_up_to_twenty():
    with pytest.raises(InputError, match=r"2 accounts are faulty.*'locked in'.*100 is.*'typo'"):
        result_of(*FAULTY, Account(UNEVEN))
    with pytest.raises(InputError, match="30 accounts are faulty") as refusal:
        result_of(*FAULTY * 15)
    assert str(refusal.value).count("accounts[") == 20


def test_an_account_that_no_solver_settles_fails_alone(monkeypatch):
    attempt = solve._attempt

    def failing_on_the_uneven(program, *rounds):
        found = attempt(program, *rounds)
        found.solved[program.held[:, 0] == 0.7] = False
        return found

    monkeypatch.setattr(solve, "_attempt", failing_on_the_uneven)
    monkeypatch.setattr(solve, "is_optimal", lambda *found: np.False_)
    result = result_of(Account(EVEN), Account(UNEVEN), Account(cash=1), account_errors="report")
    assert [each.error and each.error.code for each in result.accounts] == [
        None,
        "numerical_failure",
        None,
    ]


@pytest.mark.parametrize(
    ("account", "rules", "expected", "binding"),
    [
        (
            Account(cash=2000),
            {},
            [("buy", "a", 50), ("buy", "b", 25), ("buy", "c", 10), ("buy", "d", 5)],
            [],
        ),
        (
            Account(cash=120, no_buy=["a", "b", "c"]),
            {"lot_size": 0.1},
            [("buy", "d", 1.2)],
            ["no_buy"],
        ),
        (Account(cash=60), {"lot_size": {"a": 100}}, [("buy", "b", 1)], ["lot_size"]),
        (Account({"d": 500}, 90, mode="cash_flow"), {}, [], ["mode", "lot_size"]),
        (Account(EVEN, 20), {"min_trade": 25}, [], ["min_trade"]),
        (Account(UNEVEN, -8), {"min_trade": 900}, [("sell", "a", 1)], ["min_trade"]),
        (Account(EVEN, -8), {"min_trade": 500}, [("sell", "a", 1)], ["min_trade"]),
        (
            Account(shares={"a": 0.37}, mode="liquidate"),
            {"min_trade": 25},
            [("sell", "a", 0.37)],
            [],
        ),
    ],
)
def test_lots_and_the_least_trade(account, rules, expected, binding):
    result = traded(account, orders=Orders(PRICES, **rules))
    assert (orders_of(result), result.binding) == (expected, binding)


def test_a_withdrawal_that_leaves_nothing_for_its_cost():
    fields = {"orders": Orders(PRICES), "trading": {"cost": 0.01}, "account_errors": "report"}
    emptied = traded(Account(UNEVEN, -1000), **fields)
    assert (emptied.status, emptied.cash_after, codes(emptied)) == ("ok", -10, ["limit_conflict"])
    assert traded(Account(UNEVEN, -300, locked=["a"]), **fields).error.code == "infeasible_limits"


def test_it_says_when_rounding_breaks_a_limit():
    result = traded(Account(cash=90), bounds={"lower": 0.1}, orders=Orders(PRICES))
    assert (
        result.weights["d"] == 0
        and "Rounding to lots breaks `bounds`" in result.warnings[0].message
    )


def test_the_tracking_error_is_the_samples_under_shrinkage():
    returns = np.random.default_rng(0).normal(0.005, [0.002, 0.05, 0.05], (30, 3))
    fields = {"assets": list("abc"), "shrinkage": "ledoit_wolf", "periods_per_year": 12}
    result = estimate_portfolio(returns, accounts=[Account({"a": 1}, locked=["a"])], **fields)
    gaps = np.subtract(list(result.accounts[0].weights.values()), list(result.weights.values()))
    assert result.accounts[0].tracking_error == approx((returns @ gaps).std(ddof=1) * 12**0.5)


def test_the_settings_have_the_whole_rule():
    rule = result_of(Account(EVEN), trading={"cost": 0.002}).to_dict()["settings"]["trading"]
    assert rule == {"cost": 0.002, "max_turnover": None, "risk_aversion": 3, "holding_periods": 24}
    assert estimate_portfolio(ALIKE).settings.trading is None


def order_request(**prices):
    last = {name: column[-1] for name, column in REQUEST["data"].items() if name != "month"}
    accounts = [
        {"name": "kept", "shares": {"Enrgy": 40, "old": 3}, "cash": 900, "locked": ["Enrgy"]},
        {"name": "overdrawn", "cash": -1},
    ]
    orders = {"prices": last | {"old": 50} | prices, "lot_size": 0.5, "min_trade": 25}
    settings = {"outside_assets": "sell", "account_errors": "report"}
    return REQUEST | {"accounts": accounts, "orders": orders} | settings


def test_http_a_stored_job_and_python_agree(service):
    request = order_request()
    fields = {name: value for name, value in request.items() if name not in ("model", "data")}
    result = estimate_portfolio(pd.DataFrame(request["data"]), **fields)
    assert (
        service.client.post("/estimate/sync", json=request).json()
        == run(request)
        == result.to_dict()
    )
    assert "sell 3" in result.summary() and "held back by locked" in result.summary()
    assert "implausible_input" not in codes(result)


def test_a_price_far_from_the_historys_last_is_warned_of():
    last = REQUEST["data"]["Enrgy"][-1]
    assert "implausible_input" not in warning_codes(run(order_request(Enrgy=1.15 * last)))
    warnings = run(order_request(Enrgy=last / 2))["warnings"]
    assert any(w["code"] == "implausible_input" and "'Enrgy'" in w["message"] for w in warnings)


@pytest.mark.parametrize(
    ("changes", "quotas", "code", "cause"),
    [
        ({"orders": {"prices": {"Enrgy": 1}}}, {}, "invalid_request", "no price for"),
        ({"orders": {"prices": {"Enrgy": 0}}}, {}, "invalid_request", "prices"),
        ({"accounts": None, "trading": None}, {}, "invalid_request", "`orders` needs `accounts`"),
        (
            {"accounts": [{"holdings": dict.fromkeys("abcdefghi", 1)}]},
            {"max_positions": 8},
            "limit_exceeded",
            "holdings",
        ),
    ],
)
def test_a_mistake_in_the_orders_is_refused(changes, quotas, code, cause):
    assert cause in refused(code, order_request() | changes, **quotas)
