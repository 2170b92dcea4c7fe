"""Prices are taken to have one frequency, one currency and a fresh price in each row."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from harness.processes import ROOT
from melo_engine import Moments, estimate_portfolio
from tests.support.data import refusal
from tests.support.estimates import refused, run

FAULTS = ROOT / "tests" / "fixtures" / "faults"
DAYS = pd.bdate_range("2019-01-01", periods=1300, name="date")
_SHOCKS = np.random.default_rng(1).normal(0, 0.007, (len(DAYS), 4))
DAILY = pd.DataFrame(
    80 * np.exp((4e-4 + _SHOCKS[:, :3] + 1.2 * _SHOCKS[:, 3:]).cumsum(axis=0)), DAYS, list("ABC")
)
YEAR = DAILY[:260]
WEEKLY = DAILY[3::5]
MONTHLY = DAILY.groupby(DAYS.to_period("M")).tail(1)[:-1]
LAYOUTS = pytest.mark.parametrize(
    ("kind", "is_long"), [("prices", False), ("returns", False), ("prices", True)]
)
LONG = {"asset_column": "ticker", "value_column": "close", "date_column": "date"}


def fault(name):
    return json.loads((FAULTS / f"{name}.json").read_text())


def stacked(wide):
    return wide.reset_index().melt("date", var_name="ticker", value_name="close").dropna()


def estimate(prices, kind="prices", is_long=False, **fields):
    table = prices if kind == "prices" else prices.pct_change()[1:]
    if is_long:
        return estimate_portfolio(stacked(table), data_kind=kind, **LONG, **fields)
    return estimate_portfolio(table, data_kind=kind, **fields)


def raised(result, code="implausible_input"):
    return [(each.severity, each.message) for each in result.warnings if each.code == code]


def assert_one(result, severity, *words, code="implausible_input"):
    ((found, message),) = raised(result, code)
    assert found == severity, message
    assert all(word in message for word in words), message


def known_every(prices, step, rows=slice(None)):
    """The prices of C, with a gap in all but every `step`th of these rows."""
    is_known = np.ones(len(prices), dtype=bool)
    is_known[rows] = (np.arange(len(prices)) % step == 0)[rows]
    return prices.C.where(is_known)


@pytest.mark.parametrize(
    ("name", "code", "severity", "words"),
    [
        ("daily_tail_on_months", "implausible_input", "critical", ["2024-01-31", "2024-02-21"]),
        ("delisted_drop_buys", "rows_dropped", "critical", ["'C' ends at 2023-01-31"]),
        ("interpolated_price", "implausible_input", "critical", ["'C'", "interpolated"]),
        ("weekly_price_filled", "implausible_input", "critical", ["'C'", "once in about 5"]),
        ("one_day_off", "implausible_input", "caution", ["'C' has a correlation"]),
        ("mixed_currency", "implausible_input", "caution", ["'currency'", "'BRL' for 'B'"]),
        ("annual_moments", "implausible_input", "caution", ["'STOCKS'", "108%"]),
        ("annual_rate", "implausible_input", "critical", ["24.0% a year"]),
    ],
)
def test_each_fault_gets_one_warning_that_names_it(name, code, severity, words):
    (warning,) = [each for each in run(fault(name))["warnings"] if each["code"] == code]
    assert warning["severity"] == severity
    assert all(word in warning["message"] for word in words), warning


@LAYOUTS
@pytest.mark.parametrize("prices", [YEAR, WEEKLY, MONTHLY], ids=len)
def test_the_controls_are_quiet(prices, kind, is_long):
    assert raised(estimate(prices, kind, is_long)) == []


@LAYOUTS
@pytest.mark.parametrize(
    ("outer", "inner", "first", "last"),
    [
        (MONTHLY, DAILY, "2021-03-31", "2021-04-30"),
        (MONTHLY, WEEKLY, "2019-01-04", "2019-05-31"),
        (MONTHLY, MONTHLY[2::3], "2019-03-29", "2020-03-31"),
        (WEEKLY, DAILY, "2023-09-01", "2023-12-22"),
        (WEEKLY, WEEKLY[::2], "2019-01-04", "2020-01-03"),
        (YEAR, WEEKLY, "2019-01-04", "2019-05-31"),
    ],
)
def test_a_change_of_frequency_anywhere(outer, inner, first, last, kind, is_long):
    mixed = pd.concat([outer[:first][:-1], inner[first:last], outer[last:][1:]])
    ((severity, message),) = raised(estimate(mixed, kind, is_long))
    assert severity != "info"
    assert "frequency" in message
    assert last in message


def test_a_last_period_that_is_cut_short_is_only_noted():
    prices = pd.concat([MONTHLY, DAILY["2023-12-05":"2023-12-05"]])
    assert_one(estimate(prices, periods_per_year=12), "info", "2023-12-05")


def test_returns_of_two_frequencies_side_by_side():
    returns = DAILY.pct_change().assign(C=MONTHLY.C.pct_change())[1 : DAYS.get_loc("2023-12-01")]
    result = estimate_portfolio(stacked(returns), missing="drop", **LONG)
    assert_one(result, "critical", "'C' has a return only once in about 22 rows")
    assert raised(estimate(DAILY.assign(C=MONTHLY.C), missing="drop")) == []


def test_rows_that_are_missing_at_random_are_no_change_of_frequency():
    gaps = np.random.default_rng(0).random(DAILY.shape) < 0.1
    assert raised(estimate(DAILY.mask(gaps), missing="drop")) == []


def test_holidays_and_trading_hours_are_no_change_of_frequency():
    closed = ["2019-04-29", "2019-04-30", "2019-05-02", "2019-05-03", "2019-05-06", "2019-05-08"]
    assert raised(estimate(YEAR.drop(pd.to_datetime(closed)))) == []
    hours = [day + pd.Timedelta(hours=hour) for day in DAYS[:52] for hour in (9, 10, 11, 13, 14)]
    assert raised(estimate(YEAR.set_axis(pd.DatetimeIndex(hours)))) == []


@LAYOUTS
@pytest.mark.parametrize(("prices", "step"), [(YEAR, 21), (YEAR, 5), (YEAR, 2), (MONTHLY, 3)])
@pytest.mark.parametrize("method", ["linear", "ffill"])
def test_a_price_that_is_known_less_often(prices, step, method, kind, is_long):
    known = known_every(prices, step)
    filled = known.ffill() if method == "ffill" else known.interpolate()
    assert_one(estimate(prices.assign(C=filled.round(2)), kind, is_long), "critical", "'C'")


def test_a_spline_a_late_start_and_a_backtest_hide_nothing():
    smooth = YEAR.assign(C=known_every(YEAR, 7).interpolate("cubic"))
    assert_one(estimate(smooth, backtest={"window": 120}), "critical", "'C'", "interpolated")
    smooth.iloc[:60, 2] = np.nan
    assert_one(estimate(smooth, missing="extend"), "critical", "'C'", "interpolated")


def test_a_stretch_that_was_filled_is_named():
    bridged = YEAR.assign(C=known_every(YEAR, 20, slice(100, 120)).interpolate())
    assert_one(estimate(bridged), "caution", "'C'", f"{DAYS[101]:%F}", f"{DAYS[120]:%F}")
    weekly_at_first = YEAR.assign(C=known_every(YEAR, 5, slice(100)).ffill())
    assert_one(estimate(weekly_at_first), "critical", "'C'", "once in about 5")


@pytest.mark.parametrize("volatility", [1e-4, 2e-4, 5e-4])
def test_a_short_bond_fund_that_moves_by_cents_is_fresh(volatility):
    moves = np.random.default_rng(2).normal(2e-5, volatility, len(DAILY))
    assert raised(estimate(DAILY.assign(C=(50 * np.exp(moves.cumsum())).round(2)))) == []


@LAYOUTS
@pytest.mark.parametrize(("prices", "shift"), [(YEAR, 1), (YEAR, -1), (YEAR, 2), (WEEKLY, 1)])
def test_an_asset_that_is_dated_a_row_off(prices, shift, kind, is_long):
    shifted = prices.assign(C=prices.C.shift(shift)).dropna()
    assert_one(estimate(shifted, kind, is_long), "caution", ": 'C' has a correlation")


def test_a_shift_of_the_newest_rows_only():
    slipped = DAILY.assign(C=DAILY.C.where(DAYS[900] > DAYS, DAILY.C.shift()))
    assert_one(estimate(slipped), "caution", ": 'C' has a correlation")


def test_bars_at_local_midnights_are_matched():
    result = run(fault("local_midnights"))
    assert [each["plug_in"]["estimate"] for each in result["estimates"]] == approx(
        [0.899, 0.101], abs=1e-3
    )


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("prices", [YEAR, MONTHLY], ids=len)
@pytest.mark.parametrize("hour", [0, 16])
def test_any_time_zones_give_the_result_of_plain_dates(prices, hour, is_long):
    zones = {"A": "America/New_York", "B": "Europe/London", "C": "Asia/Tokyo"}
    local = prices.shift(hour, freq="h")
    columns = [local[name].tz_localize(zone).tz_convert("UTC") for name, zone in zones.items()]
    result, plain = (
        estimate(table, is_long=is_long)
        for table in (pd.concat(columns, axis=1, sort=True), prices)
    )
    assert result.weights == approx(plain.weights)
    assert (result.sample.first, result.sample.last) == (plain.sample.first, plain.sample.last)
    assert result.sample.rows_used == 3 * len(prices)
    assert_one(result, "info", "time zones", code="dates_aligned")


def delisted(prices, n_rows):
    return prices.assign(C=prices.C[:-n_rows])


@LAYOUTS
@pytest.mark.parametrize(
    ("prices", "n_rows", "severity"),
    [(YEAR, 5, "critical"), (MONTHLY, 1, "critical"), (YEAR, 1, "caution")],
)
def test_an_asset_that_ends_early(prices, n_rows, severity, kind, is_long):
    ended, words = delisted(prices, n_rows), f"'C' ends at {prices.index[-1 - n_rows]:%F}"
    assert_one(estimate(ended, kind, is_long, missing="drop"), severity, words, code="rows_dropped")
    for missing in ("error", "extend"):
        message = refusal("missing_values", estimate, ended, kind, is_long, missing=missing)
        assert words in message
        assert "leave the asset out" in message
        assert ("'drop'" in message) == (severity == "caution")


def test_the_newest_returns_may_come_first():
    returns = delisted(MONTHLY, 12).pct_change()[:0:-1]
    result = estimate_portfolio(returns, missing="drop")
    assert_one(result, "critical", "'C' ends at 2022-11-30", code="rows_dropped")
    assert (result.sample.first, result.sample.last) == ("2019-02-28", "2022-11-30")


def test_the_remedy_for_a_delisted_asset_works():
    request = fault("delisted_drop_buys") | {"missing": "error"}
    assert "both its bounds to 0" in refused("missing_values", request)
    result = run(request | {"bounds": {"lower": 0, "upper": {"C": 0}}})
    assert (result["weights"]["C"], result["sample"]["last"]) == (0, "2024-01-31")


def with_column(name, by_ticker, **fields):
    table = stacked(MONTHLY)
    table[name] = table.ticker.map(dict(zip("ABC", by_ticker, strict=True)))
    return estimate_portfolio(table, data_kind="prices", **LONG, **fields)


@pytest.mark.parametrize(
    ("name", "by_ticker"),
    [
        ("Quote Currency", ["$", "$", "€"]),
        ("curcdd", ["GBP", "GBp", "USD"]),
        ("denomination", ["USD", "USD", "JPY"]),
        ("freq", ["M", "M", "Q"]),
        ("is_stale", [False, False, True]),
    ],
)
def test_an_unused_column_that_tells_the_assets_apart(name, by_ticker):
    assert_one(with_column(name, by_ticker), "caution", repr(name), "'C'")
    assert raised(with_column(name, by_ticker, assets=["A", "B"])) == []
    assert raised(with_column(name, by_ticker, bounds={"lower": 0, "upper": {"C": 0}})) == []


@pytest.mark.parametrize(
    ("name", "by_ticker"),
    [("sector", ["IT", "OIL", "CAR"]), ("units", [5, 10, 20]), ("currency_rate", [1, 1.1, 0.2])],
)
def test_other_unused_columns_are_quiet(name, by_ticker):
    assert raised(with_column(name, by_ticker)) == []


def test_currencies_beside_a_wide_table():
    table = MONTHLY.assign(A_currency="USD", B_currency="USD", C_currency="EUR")
    assert_one(estimate(table, assets=list("ABC")), "caution", "'EUR' in 'C_currency'")
    assert raised(estimate(table, assets=list("AB"))) == []
    changed = MONTHLY.assign(currency=["HRK"] * 48 + ["EUR"] * 11)
    assert_one(estimate(changed, assets=list("ABC")), "caution", "'HRK'")


def test_an_adjusted_price_beside_the_raw_one():
    table = stacked(MONTHLY)
    growth = np.where(table.ticker == "B", 1.003, 1) ** np.tile(np.arange(len(MONTHLY)), 3)
    table["Adj Close"] = 0.9 * table.close * growth
    raw = estimate_portfolio(table, data_kind="prices", **LONG)
    assert_one(raw, "caution", "'Adj Close'", "for 'B'.")
    adjusted = LONG | {"value_column": "Adj Close"}
    assert raised(estimate_portfolio(table, data_kind="prices", **adjusted)) == []


@pytest.mark.parametrize(("per_year", "n_obs"), [(12, 36), (12, 240), (52, 156), (252, 504)])
@pytest.mark.parametrize(
    ("mean", "volatility"),
    [
        ([0.07, 0.03], [0.16, 0.05]),
        ([0.05, 0.04, 0.045], [0.18] * 3),
        ([0.06, 0.08, 0.07], [0.15, 0.2, 0.17]),
    ],
)
def test_annual_moments(mean, volatility, per_year, n_obs):
    def found(divisor):
        moments = Moments(np.divide(mean, divisor), np.diag(volatility) ** 2 / divisor, n_obs)
        return raised(estimate_portfolio(moments, periods_per_year=per_year))

    assert found(1)
    assert found(per_year) == []


def test_annual_returns_without_dates():
    years = np.random.default_rng(0).normal(0.1, 0.12, (90, 3))
    assert_one(estimate_portfolio(years, periods_per_year=12), "critical", "look annual")
    assert raised(estimate_portfolio(years, periods_per_year=1)) == []


@pytest.mark.parametrize("rate", [0.005, 0.01, 0.015])
def test_a_low_annual_rate_on_months(rate):
    def found(per_period):
        result = run(fault("annual_rate") | {"risk_free_per_period": per_period})
        return [each for each in result["warnings"] if each["code"] == "implausible_input"]

    assert "risk-free rate" in found(rate)[0]["message"]
    assert found(rate / 12) == found(0.05 / 12) == []


def test_an_annual_rate_on_months_without_periods_per_year():
    moments = Moments([0.007, 0.008, 0.009], np.eye(3) * 0.05**2, 96)

    def messages(rate):
        result = estimate_portfolio(moments, risk_free_per_period=rate)
        return [each.message for each in result.warnings if each.code == "implausible_input"]

    assert "Divide an annual rate" in messages(0.015)[0]
    assert messages(0.015 / 12) == []


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from(["prices", "returns"]), st.booleans())
def test_the_sample_accounts_for_every_row(seed, kind, is_long):
    rng = np.random.default_rng(seed)
    wide = (MONTHLY if kind == "prices" else MONTHLY.pct_change()).mask(
        rng.random(MONTHLY.shape) < 0.1
    )
    complete = wide[["A", "B"]].dropna()
    table, roles = wide.reset_index(), {"date_column": "date"}
    if is_long:
        table, roles = table.melt("date", var_name="ticker", value_name="close"), LONG
    result = estimate_portfolio(
        table.sample(frac=1, random_state=rng),
        assets=["A", "B"],
        data_kind=kind,
        missing="drop",
        **roles,
    )
    sample = result.sample
    assert (sample.rows_read, sample.rows_used) == (len(table), len(complete) * (1 + is_long))
    assert sum(sample.dropped.values()) == sample.rows_read - sample.rows_used
    assert sample.dropped.get("other_assets", 0) == is_long * len(wide)
    assert [sample.first, sample.last] == list(complete.index[[0, -1]].strftime("%F"))
    assert result.n_obs == len(complete) - (kind == "prices")


def test_an_extended_history_uses_every_row_and_moments_have_none():
    late = MONTHLY.assign(C=MONTHLY.C[20:])
    sample = estimate(late, missing="extend").sample
    assert (sample.rows_used, sample.dropped, sample.first) == (59, {}, "2019-01-31")
    assert estimate_portfolio(late.pct_change().dropna().to_numpy()).sample.first is None
    assert run(fault("annual_moments"))["sample"] is None
