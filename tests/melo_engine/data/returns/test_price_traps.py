"""Prices, dates and files that would give a confident wrong portfolio."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from harness.processes import ROOT
from melo_service.cli import main
from tests.support.estimates import portfolio, run

FAULTS = ROOT / "tests" / "fixtures" / "faults"
REQUEST = json.loads((FAULTS / "prices.json").read_text())
DAILY = pd.read_csv(FAULTS / "prices.csv", index_col="date", parse_dates=True)
MONTHS = pd.date_range("2012-01-01", periods=97, freq="MS", name="date")
MONTHLY = pd.DataFrame(
    40 * np.exp(np.random.default_rng(3).normal(0.01, 0.04, (97, 2)).cumsum(axis=0)),
    index=MONTHS,
    columns=["AAA", "BBB"],
)
KINDS = pytest.mark.parametrize("kind", ["prices", "returns"])


@pytest.fixture
def estimate(tmp_path, capsys):
    """What the command line answers for a file, given by name or content."""

    def answer(data, **changes):
        request = {key: value for key, value in (REQUEST | changes).items() if value is not None}
        (tmp_path / "request.json").write_text(json.dumps(request))
        content = (FAULTS / data).read_bytes() if isinstance(data, str) else data
        (tmp_path / "data").write_bytes(content)
        main(["estimate", str(tmp_path / "request.json"), f"--data={tmp_path / 'data'}", "--json"])
        return json.loads(capsys.readouterr().out)

    return answer


def input_warnings(result):
    return [warning for warning in result["warnings"] if warning["code"] == "implausible_input"]


def warnings_about(prices, kind="prices", spelling="%Y-%m-%d", **fields):
    table = prices if kind == "prices" else prices.pct_change()[1:]
    table = table.reset_index(drop=True).assign(date=table.index.strftime(spelling))
    return input_warnings(run(portfolio(table, data_kind=kind, date_column="date", **fields)))


def assert_one(found, *words, severity="critical"):
    assert [warning["severity"] for warning in found] == [severity], found
    assert all(word in found[0]["message"] for word in words), found


def scaled(prices, rows, factor):
    changed = prices.copy()
    changed.iloc[rows, 1] *= factor
    return changed


def day(prices, row):
    return f"{prices.index[row]:%Y-%m-%d}"


def test_the_control_is_quiet_and_weekends_change_nothing(estimate):
    control = estimate("prices.csv")
    assert (control["n_obs"], control["warnings"]) == (504, [])
    for missing in ("drop", "error"):
        sample = control["sample"] | {"rows_read": 705, "dropped": {"empty_rows": 200}}
        assert estimate("prices_weekends.csv", missing=missing) == control | {"sample": sample}


@pytest.mark.parametrize(
    ("file", "changes", "words"),
    [
        ("prices_split.csv", {}, ["'AAA'", "2023-12-18", "split"]),
        ("prices_frozen.csv", {}, ["'CCC'", "2023-06-19", "2024-06-17"]),
        ("prices_missing_year.csv", {}, ["2023-06-16", "2024-06-17"]),
        ("prices_cash.csv", {}, ["'CASH'", "rounding"]),
        ("prices_one_ticker.csv", {}, ["'Open'", "'Volume'", "one security"]),
        ("prices.csv", {"prior": {"mean": 0.06, "mean_periods": 60}}, ["prior.mean", "annual"]),
    ],
)
def test_each_trap_gets_one_warning_that_names_it(estimate, file, changes, words):
    assert_one(input_warnings(estimate(file, **changes)), *words)


@KINDS
@pytest.mark.parametrize("factor", [1 / 2, 2 / 3, 1 / 7, 10, 100, 0.01])
@pytest.mark.parametrize("rows", [np.s_[200:], np.s_[200:201], np.s_[-1:]], ids=str)
def test_a_split_or_a_price_in_other_units(rows, factor, kind):
    found = warnings_about(scaled(DAILY, rows, factor), kind, periods_per_year=252)
    assert_one(found, "'BBB'", day(DAILY, rows.start))
    assert "'AAA'" not in found[0]["message"]


@KINDS
@pytest.mark.parametrize("factor", [1 / 2, 20])
def test_a_split_in_two_assets_monthly_prices(factor, kind):
    assert_one(warnings_about(scaled(MONTHLY, np.s_[50:], factor), kind), "'BBB'", "2016-03-01")


def test_a_whole_row_in_pence_is_not_taken_for_shuffled_prices():
    prices = DAILY.copy()
    prices.iloc[300] *= 100
    assert_one(warnings_about(prices), "'AAA'", "'CCC'", day(DAILY, 300))


def test_without_dates_the_row_is_named():
    table = scaled(DAILY, np.s_[200:], 0.5)
    assert_one(input_warnings(run(portfolio(table, data_kind="prices"))), "'BBB'", "row 201")


def test_a_fall_that_all_share_is_no_split_and_a_lone_one_may_be_real():
    crashed = DAILY.copy()
    crashed.iloc[200:] *= 0.72
    assert warnings_about(crashed) == []
    assert_one(warnings_about(scaled(DAILY, np.s_[200:], 0.58)), "may be real", severity="caution")


@KINDS
@pytest.mark.parametrize(
    ("prices", "length", "severity"),
    [(DAILY, 120, "critical"), (DAILY, 15, "caution"), (MONTHLY, 12, "critical")],
)
def test_a_price_that_stands_still(prices, length, severity, kind):
    stale = prices.copy()
    stale.iloc[30 : 31 + length, 1] = stale.iloc[30, 1]
    words = "'BBB'", day(prices, 31), day(prices, 30 + length)
    assert_one(warnings_about(stale, kind), *words, severity=severity)


@KINDS
@pytest.mark.parametrize(("start", "digits"), [(1, 2), (10, 2), (1, 4), (50, 3), (1000, 0)])
def test_cash_in_any_rounding(start, digits, kind):
    cash = (start * 1.04 ** (np.arange(len(DAILY)) / 252)).round(digits)
    assert_one(warnings_about(DAILY.assign(MM=cash), kind), "'MM'", "cash")


@KINDS
@pytest.mark.parametrize(
    "names",
    [
        ["X.Open", "X.High", "X.Low", "X.Close"],
        ["o", "h", "l", "c"],
        ["Eröffnung", "Hoch", "Tief", "Schluss", "Umsatz"],
    ],
    ids=lambda names: names[0],
)
def test_one_tickers_columns_under_any_names(names, kind):
    table = pd.read_csv(FAULTS / "prices_one_ticker.csv", index_col="date", parse_dates=True)
    table = table.iloc[:, : len(names)].set_axis(names, axis=1)
    assert_one(warnings_about(table, kind, periods_per_year=252), "one security", *names)


def test_assets_may_be_named_like_such_columns():
    assert warnings_about(DAILY.set_axis(["OPEN", "LOW", "HD"], axis=1)) == []
    assert warnings_about(DAILY.set_axis(["Low", "Mid", "High"], axis=1)) == []
    assert warnings_about(DAILY.add_suffix(".Close")) == []


@pytest.mark.parametrize(("kind", "severity"), [("prices", "critical"), ("returns", "caution")])
def test_a_hole_in_the_dates(kind, severity):
    found = warnings_about(MONTHLY.drop(MONTHS[20:44]), kind, periods_per_year=12)
    assert_one(found, "2013-08-01", "2015-09-01", severity=severity)


def test_a_dropped_stretch_is_a_hole_in_prices_only():
    holed = scaled(DAILY, np.s_[100:200], np.nan)
    assert_one(warnings_about(holed, missing="drop"), day(DAILY, 99), day(DAILY, 200))
    assert warnings_about(holed, "returns", missing="drop") == []


@KINDS
@pytest.mark.parametrize(
    ("prices", "stated", "severity"),
    [(DAILY[::5], 252, "critical"), (DAILY, 12, "critical"), (DAILY, 365, "caution")],
)
def test_dates_that_contradict_periods_per_year(prices, stated, severity, kind):
    found = warnings_about(prices, kind, periods_per_year=stated)
    assert_one(found, f"periods_per_year is {stated}", day(prices, -1), severity=severity)


@pytest.mark.parametrize("spelling", ["%m/%d/%Y", "%d/%m/%Y", "%Y%m", "%b-%y"])
def test_months_are_months_however_spelt(spelling):
    assert warnings_about(MONTHLY, spelling=spelling, periods_per_year=12) == []
    assert_one(warnings_about(MONTHLY, spelling=spelling, periods_per_year=252), "about 12 ")


@KINDS
def test_an_index_of_dates_is_checked_too(estimate, kind):
    table = (MONTHLY if kind == "prices" else MONTHLY.pct_change()[1:]).rename_axis(None)
    assert_one(
        input_warnings(estimate(table.to_csv().encode(), date_column=None, data_kind=kind)), "252"
    )


@pytest.mark.parametrize(
    ("prices", "periods_per_year", "sound", "wrong"),
    [
        (DAILY, 252, 0.1 / 252, 0.03),
        (DAILY, None, 0.1 / 252, 0.06),
        (MONTHLY, 12, 0.02, 0.06),
        (MONTHLY, None, 0.0, [0.01, 0.8]),
    ],
)
def test_a_prior_mean_out_of_scale(prices, periods_per_year, sound, wrong):
    quiet, found = (
        warnings_about(
            prices, periods_per_year=periods_per_year, prior={"mean": mean, "mean_periods": 24}
        )
        for mean in (sound, wrong)
    )
    assert quiet == []
    assert_one(found, "prior.mean", "'BBB'")


@pytest.mark.parametrize("scale", [12, 1e4, 1 / 21])
def test_a_prior_covariance_out_of_scale(scale):
    def found(factor):
        covariance = (MONTHLY.pct_change().cov() * factor).to_numpy().tolist()
        prior = {"covariance": covariance, "covariance_periods": 5, "mean": 0, "mean_periods": 50}
        return warnings_about(MONTHLY, prior=prior)

    assert found(3) == []
    assert_one(found(scale), "prior.covariance", f"{scale:.3g} times")


def parquet(frame):
    file = io.BytesIO()
    frame.to_parquet(file)
    return file.getvalue()


def test_decimal_dates_are_dates(estimate):
    whole = parquet(pd.read_parquet(FAULTS / "prices_decimal_dates.parquet").astype({"date": int}))
    assert estimate("prices_decimal_dates.parquet")["weights"] == estimate(whole)["weights"]
    assert estimate("prices_decimal_dates.parquet", date_column=None)["code"] == "unmentioned_dates"


def test_a_period_index_is_no_asset_and_may_be_named(estimate):
    named, unnamed = (
        estimate("prices_period_index.parquet", date_column=name, periods_per_year=12)
        for name in ("date", None)
    )
    assert (list(unnamed["weights"]), input_warnings(unnamed)) == (["AAA", "BBB", "CCC"], [])
    assert named == unnamed


@pytest.mark.parametrize(
    "index",
    [
        MONTHS,
        MONTHS.to_period().rename(None),
        pd.Index(np.arange(97) ** 2 + 1, name="id"),
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["year", "month"]),
        pd.MultiIndex.from_arrays([["close"] * 97, MONTHS], names=[None, None]),
    ],
    ids=["dates", "periods", "numbers", "named levels", "unnamed levels"],
)
def test_a_parquet_index_is_never_an_asset(estimate, index):
    fields = {"date_column": None, "periods_per_year": 12}
    plain = estimate(parquet(MONTHLY.reset_index(drop=True)), **fields)
    indexed = estimate(parquet(MONTHLY.set_axis(index)), **fields)
    indexed["sample"] |= {"first": None, "last": None}
    assert indexed == plain


def test_a_parquet_index_must_run_forward_and_not_repeat(estimate):
    backward = parquet(MONTHLY.to_period()[::-1])
    assert estimate(backward, date_column=None)["code"] == "unmentioned_dates"
    long = parquet(MONTHLY.rename_axis(columns="ticker").stack().to_frame("close"))
    assert estimate(long, date_column=None)["code"] == "duplicate_dates"


def test_the_uncalculated_workbook_is_refused(estimate):
    request = json.loads((ROOT / "examples" / "files" / "maize.json").read_text())
    answer = estimate("maize_uncalculated.xlsx", **dict.fromkeys(REQUEST) | request)
    assert answer["code"] == "not_a_number"
    assert "never calculated" in answer["detail"]
