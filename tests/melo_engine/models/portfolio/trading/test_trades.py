"""Accounts' trades toward the target."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from melo_engine import Bounds, InputError
from melo_engine.models.portfolio.constraints.feasible_set import FeasibleSet
from melo_engine.models.portfolio.trading import (
    Account,
    Book,
    TradeRule,
    Trading,
    trade,
)
from melo_engine.models.portfolio.trading.batch import solve_batch
from melo_engine.models.portfolio.trading.conflicts import resolve_box_conflicts, resolve_conflicts
from melo_engine.models.portfolio.trading.descent import descend
from melo_engine.models.portfolio.trading.mandates import Mandates, TargetPortfolio
from melo_engine.models.portfolio.trading.program import Objective
from tests.melo_engine.models.portfolio.trading.cases import Case, by_cvxpy, random_case, rebalanced

SEEDS = st.integers(0, 10**6)
PAIR, HALVES, COVARIANCE = ["a", "b"], np.array([0.5, 0.5]), 0.002 * np.eye(2)


def traded(case):
    return trade(case.rule, case.held, case.target, case.covariance, case.limits)


def feasible_programs(case, max_turnover):
    target, ones = TargetPortfolio(case.target, case.limits), np.ones(len(case.held))
    mandates = Mandates(target, case.held, max_turnover, ones)
    program = resolve_box_conflicts(mandates, Objective.of(case.rule, case.covariance))
    return resolve_conflicts(mandates, program)


def of_the_pair(account, trading, limits=None, periods_per_year=12):
    case = Case(
        PAIR, TradeRule.of(trading, PAIR, periods_per_year), None, HALVES, COVARIANCE, limits
    )
    return rebalanced(case, [account], periods_per_year=periods_per_year)[0]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@settings(max_examples=50)
@given(SEEDS)
def test_the_weights_and_the_conflicts_are_cvxpys(seed):
    case = random_case(seed, n_accounts=2)
    for held, weights, conflict in zip(case.held, *traded(case), strict=True):
        expected, least = by_cvxpy(case, held)
        assert np.abs(weights - expected).max() < 1e-5
        assert np.abs(weights - held).sum() <= max(case.rule.max_turnover, least) + 1e-9
        assert conflict == (least > case.rule.max_turnover + 1e-9)


@settings(max_examples=60)
@given(SEEDS)
def test_the_limits_hold_and_both_solvers_agree(seed):
    case = random_case(seed, n_accounts=4)
    weights, limits = traded(case)[0], case.limits
    assert np.abs(weights.sum(axis=1) - 1).max() < 1e-9
    assert (weights >= limits.lower - 1e-9).all() and (weights <= limits.upper + 1e-9).all()
    assert (weights @ limits.rows.T >= limits.floors - 1e-9).all()
    assert np.abs(weights).sum(axis=1).max() <= limits.leverage + 1e-9
    for accounts, program, starts in feasible_programs(case, case.rule.max_turnover):
        for place, found in enumerate(weights[accounts]):
            assert np.abs(descend(program[[place]], starts[[place]])[0] - found).max() < 1e-9


@settings(max_examples=60)
@given(SEEDS)
def test_trades_spend_the_cash_leave_no_dust_and_are_not_repeated(seed):
    case, value = random_case(seed), 123_456.78
    accounts = [
        Account(dict(zip(case.assets, value * held, strict=True)), value * (1 - held.sum()))
        for held in case.held
    ]
    after = []
    for account, result in zip(accounts, rebalanced(case, accounts), strict=True):
        assert sum(result.trades.values()) == pytest.approx(account.cash, abs=1e-5)
        assert all(money == 0 or abs(money) > 1e-3 for money in result.trades.values())
        money = {name: account.holdings[name] + result.trades[name] for name in case.assets}
        assert all(money[name] == 0 for name in case.assets if result.weights[name] == 0)
        after.append(Account(money))
    if case.rule.max_turnover == math.inf:
        assert not any(any(result.trades.values()) for result in rebalanced(case, after))


def test_the_quick_solver_settles_nearly_every_account():
    solved = []
    for seed in range(30):
        case = random_case(seed, n_accounts=20)
        for _, program, _ in feasible_programs(case, 0.3):
            solved += list(solve_batch(program).solved)
    assert np.mean(solved) > 0.95


def test_an_accounts_trades_do_not_depend_on_the_others():
    case = random_case(5, n_accounts=300)
    case.rule = TradeRule.of(Trading(0.002, 0.3), case.assets, 12)
    weights, _ = trade(case.rule, case.held, case.target, case.covariance, None)
    for number in (0, 255, 256, 299):
        alone, _ = traded(replace(case, held=case.held[[number]], limits=None))
        assert alone[0] == pytest.approx(weights[number], abs=1e-10)


def test_two_assets_trade_to_the_edge_of_the_band_that_is_not_worth_trading():
    edge = 0.002 / (3 * 24 * 0.002)
    result = of_the_pair(Account({"a": 800, "b": 200}, name="mine"), Trading(cost=0.002))
    sold = 1000 * (0.3 - edge)
    assert (result.name, result.warnings) == ("mine", [])
    assert result.trades == pytest.approx({"a": -sold, "b": sold})
    assert (result.turnover, result.cost) == pytest.approx((2 * sold / 1000, 2 * sold * 0.002))
    assert result.tracking_error == pytest.approx(edge * math.sqrt(2 * 0.002 * 12))
    inside = of_the_pair(Account({"a": 513, "b": 487}), Trading(cost=0.002))
    assert inside.trades == {"a": 0, "b": 0}

    trading = Trading(cost=0.002, risk_aversion=6, holding_periods=12)
    unscaled = of_the_pair(Account({"a": 800, "b": 200}), trading, periods_per_year=None)
    assert unscaled.tracking_error == pytest.approx(edge * math.sqrt(2 * 0.002))


def test_without_trading_the_weights_are_the_target():
    result = of_the_pair(Account({"b": -100}, cash=300), None, periods_per_year=None)
    assert (result.weights, result.trades) == ({"a": 0.5, "b": 0.5}, {"a": 100, "b": 200})
    assert (result.turnover, result.cost, result.tracking_error) == (1.5, 0, 0)


@pytest.mark.parametrize(
    ("account", "max_turnover", "turnover", "codes"),
    [
        (Account({"a": 80, "b": 20}), 0.1, 0.4, ["limit_conflict"]),
        (Account({"a": 80, "b": 20}), 0.4, 0.4, []),
        (Account({"a": 55, "b": 20}, cash=25), 0.1, 0.25, ["limit_conflict"]),
        (Account({"a": 55, "b": 45}), 0, 0, []),
    ],
)
def test_the_limits_and_the_cash_beat_max_turnover(account, max_turnover, turnover, codes):
    limits = FeasibleSet.of(PAIR, Bounds(upper=0.6), [])
    result = of_the_pair(account, Trading(max_turnover=max_turnover), limits)
    assert result.turnover == pytest.approx(turnover, abs=1e-12)
    assert [warning.code for warning in result.warnings] == codes


@pytest.mark.parametrize(
    ("trading", "words"),
    [
        (Trading(cost=-0.001), "trading.cost is -0.001, and cannot be negative"),
        (Trading(cost={"a": 0, "b": -1}), "trading.cost of 'b' is -1"),
        (Trading(cost={"a": 0, "b": 0, "c": 0}), "names 'c'"),
        (Trading(cost={"a": 0}), "no cost for 'b'"),
        (Trading(cost=math.nan), "must be a number"),
        (Trading(cost="0.002"), "must be a number"),
        (Trading(cost=0.002), "`periods_per_year`"),
        (Trading(max_turnover=-1), "max_turnover is -1"),
        (Trading(risk_aversion=0), "risk_aversion is 0"),
        (Trading(holding_periods=math.inf), "holding_periods is inf"),
    ],
)
def test_a_rule_is_refused_by_its_cause(trading, words):
    with pytest.raises(InputError, match=words):
        TradeRule.of(trading, PAIR, None)


@pytest.mark.parametrize(
    ("trading", "severities"),
    [
        (Trading(cost=0.02, max_turnover=2), []),
        (Trading(cost=0.2), ["critical"]),
        (Trading(cost=20, max_turnover=25), ["critical", "critical"]),
        (Trading(cost={"a": 0.001, "b": 0.002, "c": 1}), ["caution"]),
        (Trading(max_turnover=3), ["caution"]),
    ],
)
def test_percentages_and_basis_points_are_warned_of(trading, severities):
    warnings = TradeRule.of(trading, ["a", "b", "c"], 12).warnings
    assert [(warning.code, warning.severity) for warning in warnings] == [
        ("implausible_input", severity) for severity in severities
    ]


@pytest.mark.parametrize(
    ("account", "words"),
    [
        (Account({"a": 1, "gold": 2}, name="Trust"), r"\('Trust'\) holds 'gold'.*leave it out"),
        (Account({"a": 5, "b": -5}), "worth nothing"),
        (Account({"a": 5}, cash=-6), "sum to -1"),
        (Account({"a": math.nan}), "has a gap"),
        (Account({"a": 1}, cash=math.inf), "infinite"),
        (Account({"a": 1}, cash_reserve=-1), "`cash_reserve` of 0 or more"),
        (Account({"a": 1}, profile="bold"), "no `profiles`"),
        (Account(shares={"a": 1}), "need `orders.prices`"),
        (Account({"a": 1}, locked=["aa"]), "`locked` 'aa'.*Did you mean 'a'"),
        (Account({"a": 1}, bounds=Bounds(0.6, {"b": 0.5})), "no weight of 'b'"),
        (Account({"a": 5, "b": 1}, cash=-3, no_sell=["a", "b"]), "3 is still owed"),
    ],
)
def test_an_account_is_refused_by_name(account, words):
    with pytest.raises(InputError, match=rf"accounts\[1\].*{words}"):
        Book.of([Account({"a": 1}), account], PAIR, {None: None}, TradeRule.of(None, PAIR, None))
