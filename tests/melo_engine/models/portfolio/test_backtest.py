"""The backtest, against a ledger kept in money, skfolio, and simulated truth."""

import json
from dataclasses import asdict

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk, ObjectiveFunction

from melo_engine import Bounds
from melo_engine.data.sample import TIME, Sample
from melo_engine.models.portfolio.backtest import Backtest, check_backtest, run_backtest
from melo_engine.models.portfolio.backtest.history import History
from melo_engine.models.portfolio.backtest.performance import Sharpe
from melo_engine.models.portfolio.backtest.walk import walk
from melo_engine.models.portfolio.constraints.feasible_set import FeasibleSet
from melo_engine.models.portfolio.moments.posterior import form_posterior
from melo_engine.models.portfolio.trading import TradeRule, Trading
from tests.support.data import refusal, returns

NAMES = ["A0", "A1", "A2", "A3"]
with np.errstate(invalid="ignore"):
    LONG_ONLY = FeasibleSet.of(NAMES, Bounds(lower=0), (), None)
COSTS = np.array([0.001, 0.002, 0.004, 0.0005])
COSTLY = Trading(cost=dict(zip(NAMES, COSTS, strict=True)))
FREE = Trading()
DAY = 86_400.0


def table_of(seed=0, periods=60, premium=0.02):
    return returns(seed, periods, len(NAMES), premium).to_numpy().copy()


def plain(moments):
    return form_posterior(moments, None, None, None)


def shrunk(moments):
    return form_posterior(moments, "ledoit_wolf", None, "bayes_stein")


def run(table, backtest, limits=None, trading=FREE, rates=None, times=None, progress=None):
    names, values, rate = NAMES, table.T, 0.0
    if rates is not None:
        names, values, rate = [*NAMES, "RF"], np.vstack([values, rates]), "RF"
    sample = Sample(names, values, {} if times is None else {TIME: times})
    history = History.of(sample, rate)
    check_backtest(backtest, history, plain)
    rule, report = TradeRule.of(trading, NAMES, 12), progress or (lambda _: None)
    return run_backtest(backtest, history, plain, limits, rule, 12, report)


def weights_path(table, backtest, limits=None, trading=FREE, posterior_of=plain):
    """In shape (periods, strategies, assets)."""
    history, rule = History.of(Sample(NAMES, table.T), 0.0), TradeRule.of(trading, NAMES, 12)
    return np.array([each.weights for each in walk(backtest, history, posterior_of, limits, rule)])


def textbook_target(key, excess):
    count, mean, scatter = len(excess), excess.mean(axis=0), np.cov(excess.T) * (len(excess) - 1)
    u, v = np.linalg.solve(scatter, np.ones(len(mean))), np.linalg.solve(scatter, mean)
    direction = {
        "melo": count * v.sum() * v + (mean @ v + 1 / count) * u,
        "plug_in": v,
        "minimum_variance": u,
        "equal_weight": np.ones(len(mean)),
    }[key]
    return direction / direction.sum()


def worthwhile(held, target, covariance):
    weights = cp.Variable(len(held))
    risk = 3 * 24 / 2 * cp.quad_form(weights - target, covariance)
    loss = 1e4 * (risk + COSTS @ cp.abs(weights - held))
    cp.Problem(cp.Minimize(loss), [cp.sum(weights) == 1]).solve(solver="CLARABEL")
    return weights.value


def ledger(key, table, rates, window, step):
    """Returns before and after costs, and turnover, from positions in money."""
    money, rows = None, []
    for period in range(window, len(table)):
        traded = np.zeros(len(NAMES))
        if (period - window) % step == 0:
            excess = (table - rates[:, None])[period - window : period]
            target = textbook_target(key, excess)
            if money is None:
                money = 1000 * target
            elif key == "melo":
                target = worthwhile(money / money.sum(), target, np.cov(excess.T))
            traded, money = np.abs(target * money.sum() - money), target * money.sum()
        before, money = money.sum(), money * (1 + table[period])
        after = money.sum() - COSTS @ traded
        rows.append((money.sum() / before - 1, after / before - 1, traded.sum() / before))
        money *= after / money.sum()
    return np.array(rows).T


@pytest.mark.parametrize("step", [1, 5, 1000])
def test_every_figure_agrees_with_a_ledger(step):
    table, rates = table_of(), np.linspace(0.001, 0.004, 60)
    result, warnings = run(table, Backtest(36, step), trading=COSTLY, rates=rates)
    assert (result.n_periods, result.n_windows, warnings) == (24, -(-24 // step), [])
    assert list(result.strategies) == ["melo", "plug_in", "minimum_variance", "equal_weight"]
    for key, found in result.strategies.items():
        gross, net, turnover = ledger(key, table, rates, 36, step)
        value = np.cumprod(np.append(1, 1 + net))
        gross, net = gross - rates[36:], net - rates[36:]
        expected = {
            "sharpe_ratio": gross.mean() / gross.std(ddof=1) * 12**0.5,
            "net_sharpe_ratio": net.mean() / net.std(ddof=1) * 12**0.5,
            "volatility": gross.std(ddof=1) * 12**0.5,
            "turnover": turnover.sum() / 2,
            "cost": (gross - net).sum() / 2,
            "max_drawdown": max(1 - value[i:].min() / value[i] for i in range(len(value))),
        }
        assert {name: getattr(found, name) for name in expected} == pytest.approx(
            expected, abs=1e-5
        )
        assert found.growth == pytest.approx(value, abs=1e-5)
        if key != "melo":
            gap = found.net_sharpe_ratio - result.strategies["melo"].net_sharpe_ratio
            assert found.gap_to_melo == pytest.approx(gap)


@pytest.mark.parametrize(
    ("row", "key", "objective"),
    [
        (1, "plug_in", ObjectiveFunction.MAXIMIZE_RATIO),
        (2, "minimum_variance", ObjectiveFunction.MINIMIZE_RISK),
    ],
)
def test_long_only_rivals_agree_with_skfolio(row, key, objective):
    table = table_of(1, 48)
    walked = cross_val_predict(
        MeanRisk(objective_function=objective), table, cv=WalkForward(train_size=36, test_size=1)
    )
    theirs = np.array([portfolio.weights for portfolio in walked])
    assert weights_path(table, Backtest(36), LONG_ONLY)[:, row] == pytest.approx(theirs, abs=1e-3)
    found = run(table, Backtest(36), LONG_ONLY)[0].strategies[key]
    assert found.sharpe_ratio == pytest.approx(walked.sharpe_ratio * 12**0.5, rel=1e-3)


@settings(max_examples=15)
@given(st.integers(12, 22), st.integers(1, 4), st.booleans(), st.sampled_from([plain, shrunk]))
def test_later_rows_change_no_earlier_weight(changed, step, limited, posterior_of):
    table, other = table_of(2, 28), table_of(2, 28)
    other[changed:] = table_of(3, 28)[changed:]
    before, after = (
        weights_path(each, Backtest(12, step), LONG_ONLY if limited else None, COSTLY, posterior_of)
        for each in (table, other)
    )
    # The weights that meet the first changed return were chosen before it.
    seen = changed - 12 + 1
    assert (before[:seen] == after[:seen]).all()
    assert (before[seen] != after[seen]).any()


def test_limits_hold_at_every_rebalance_and_win_over_the_cap_on_turnover():
    limits = FeasibleSet.of(NAMES, Bounds(lower=-0.2, upper=0.4), (), 1.2)
    table, capped = table_of(4), Trading(max_turnover=1e-4)
    path = weights_path(table, Backtest(24, 3), limits, capped)[::3]
    assert path.max() <= 0.4 + 1e-9 and np.abs(path).sum(axis=2).max() <= 1.2 + 1e-9
    result, warnings = run(table, Backtest(24, 3), limits, capped)
    assert [warning.code for warning in warnings] == ["limit_conflict"]
    assert result.strategies["melo"].turnover < result.strategies["plug_in"].turnover


def test_windows_with_no_plug_in_are_counted_and_hold_minimum_variance():
    table = table_of(5)
    table[:30] -= 0.06
    losing = [(table[end - 24 : end].mean(axis=0) <= 0).all() for end in range(24, 60)]
    result, (warning,) = run(table, Backtest(24), LONG_ONLY)
    assert 0 < result.windows_without_plug_in == sum(losing) < 36
    assert warning.code == "undefined_plug_in" and f"In {sum(losing)} of" in warning.message
    path = weights_path(table, Backtest(24), LONG_ONLY)[losing]
    assert (path[:, 1] == path[:, 2]).all()


@pytest.mark.parametrize("step", [1, 7])
def test_ruin_ends_growth_and_leaves_every_figure_finite(step):
    table = table_of(6)
    table[:, 1] = 0.8 * table[:, 0] + 0.004 + table[:, 1] / 50
    table[40, :2] = 0.5, -0.5
    result, warnings = run(table, Backtest(24, step), trading=COSTLY)
    ruined, equal = result.strategies["plug_in"], result.strategies["equal_weight"]
    assert (ruined.times_ruined, ruined.max_drawdown, equal.times_ruined) == (1, 1, 0)
    assert ruined.growth[16] > 0 and set(ruined.growth[17:]) == {0}
    assert [warning.code for warning in warnings] == ["backtest_ruin"]
    json.dumps(asdict(result), allow_nan=False)


def test_a_return_that_never_varies_has_no_sharpe_ratio():
    table = table_of(7, 27)
    table[24:] = 0
    for found in run(table, Backtest(24))[0].strategies.values():
        assert (found.sharpe_ratio, found.gap_to_melo, found.volatility) == (None, None, 0)


def test_standard_errors_match_the_spread_under_skew_and_fat_tails():
    rng = np.random.default_rng(0)
    shocks = 1 - rng.exponential(size=(2, 1500, 600))
    first, second = 0.5 + shocks[0], 0.3 + 0.9 * shocks[0] + 0.4 * shocks[1]
    pairs = [(Sharpe.of(one), Sharpe.of(other)) for one, other in zip(first, second, strict=True)]
    for found in ([one for one, _ in pairs], [one - other for one, other in pairs]):
        spread = np.std([each.ratio for each in found])
        assert np.mean([each.std_error for each in found]) == pytest.approx(spread, rel=0.06)


def test_growth_is_thinned_and_dated():
    table = table_of(8, 400)
    result, _ = run(table, Backtest(31, 50), times=DAY * np.arange(400))
    assert len(result.growth_periods) == len(result.strategies["melo"].growth) == 250
    assert (result.growth_periods[0], result.growth_periods[-1]) == (0, 369)
    assert (result.growth_dates[0], result.growth_dates[-1]) == ("1970-01-31", "1971-02-04")


def test_progress_rises_and_can_stop_the_walk():
    seen = []

    def stop_halfway(fraction):
        seen.append(fraction)
        if fraction > 0.5:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        run(table_of(), Backtest(20, 10), progress=stop_halfway)
    assert seen == [1 / 40, 11 / 40, 21 / 40]


@pytest.mark.parametrize("fields", [(2, 1), (24.5, 1), (24, 0), (24, True), ("24", 1)])
def test_window_and_step_are_whole_and_positive(fields):
    assert "`backtest." in refusal("invalid_request", Backtest, *fields)


def test_faults_are_refused_before_the_walk():
    def message(code, table, window, times=None):
        sample = Sample(NAMES, table.T, {} if times is None else {TIME: times})
        return refusal(code, check_backtest, Backtest(window), History.of(sample, 0.0), plain)

    table, days = table_of(), DAY * np.arange(60)
    assert "57 or less" in message("too_few_rows", table, 58)
    assert "periods 1 to 4: There are 4 assets" in message("too_few_rows", table, 4)
    assert "look ahead" in message("unmentioned_dates", table, 24, days[::-1])
    table[20:44, 2] = 0
    text = message("constant_column", table, 24, days)
    assert "periods 21 to 44 (1970-01-21 to 1970-02-13)" in text and "'A2'" in text
    table[:30, 1] = np.nan
    assert "'A1'; the latest history starts in period 31" in message("too_few_rows", table, 24)
