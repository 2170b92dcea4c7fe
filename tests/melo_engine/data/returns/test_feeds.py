"""Long tables, headers of two levels, other units and downloads with several tables."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from harness.processes import ROOT
from melo_engine import InputError, estimate_portfolio
from melo_service.estimation import prepare, unpack
from melo_service.limits import Limits
from melo_service.problems import Problem
from melo_service.readers.files import read_file
from tests.support.data import returns
from tests.support.estimates import body, numbers, portfolio, refused, run, warning_codes

FAULTS = ROOT / "tests" / "fixtures" / "faults"
MONTHS = pd.date_range("2015-01-31", periods=60, freq="ME", name="Date")
RETURNS = returns(periods=60, assets=3).set_axis(["AAA", "BRK.B", "^X"], axis=1).set_axis(MONTHS)
PRICES = (50 * (1 + RETURNS).cumprod()).rename_axis(columns="Ticker")
OTHER = PRICES * np.linspace(1.4, 1, 60)[:, None] ** [0, 1, 2]
YAHOO = pd.concat({"Adj Close": PRICES, "Close": OTHER, "Volume": OTHER.round()}, axis=1)
YAHOO.columns.names = ["Price", "Ticker"]
BY_TICKER = YAHOO.swaplevel(axis=1).sort_index(axis=1)
STACKED = PRICES.stack().rename("close")
LONG = STACKED.reset_index().astype({"Date": str})
DATED = {"data_kind": "prices", "date_column": "Date"}
ROLES = {"asset_column": "Ticker", "value_column": "close", **DATED}


def upload(content, **fields):
    limits = Limits()
    request = body({"model": "portfolio", "method": "analytic", **fields})
    estimation = prepare(request, limits, read_table=lambda how: read_file(content, limits, how))
    return json.loads(unpack(estimation.pack()).run())


def refusal(content, **fields):
    with pytest.raises(Problem) as caught:
        upload(content, **fields)
    return caught.value


def saved(write, **options):
    file = io.BytesIO()
    write(file, **options)
    return file.getvalue()


def weights_of(prices):
    values = prices.to_numpy()
    found = estimate_portfolio(values[1:] / values[:-1] - 1, assets=list(prices.columns))
    return approx(found.weights)


def test_the_yfinance_file_gives_the_result_of_its_close_block():
    path = FAULTS / "prices_yfinance.csv"
    expected = weights_of(pd.read_csv(path, header=[0, 1], index_col=0)["Close"])
    result = upload(path.read_bytes(), data_kind="prices", date_column="date")
    assert result["weights"] == expected
    assert "implausible_input" not in warning_codes(result)


def test_the_long_file_is_refused_by_its_fields_and_then_read():
    path, fields = FAULTS / "prices_long.csv", {"data_kind": "prices", "date_column": "date"}
    detail = refusal(path.read_bytes(), **fields).detail
    assert all(word in detail for word in ("asset_column", "value_column", "'ticker'"))
    result = upload(path.read_bytes(), asset_column="ticker", value_column="close", **fields)
    wide = pd.read_csv(path).pivot(index="date", columns="ticker", values="close")
    assert result["weights"] == weights_of(wide)


def test_the_file_with_two_tables_is_refused_by_its_last_row_and_then_read():
    path = FAULTS / "returns_two_blocks.csv"
    problem = refusal(path.read_bytes(), data_kind="percent_returns")
    assert problem.code == "second_table"
    assert all(
        word in problem.detail for word in ("'Annual'", "last_row to 52", "header_row to 55")
    )
    result = upload(path.read_bytes(), data_kind="percent_returns", reading={"last_row": 52})
    fractions = pd.read_csv(path, skiprows=3, nrows=48, index_col=0) / 100
    assert numbers(result) == approx(numbers(run(portfolio(fractions))))
    assert "implausible_input" not in warning_codes(result)


def test_a_french_download_with_codes_and_a_rate_in_percent():
    table = (100 * RETURNS).assign(RF=np.linspace(0.1, 0.4, 60)).round(2)
    table.index = MONTHS.strftime("%Y%m").rename(None)
    fractions = table / 100
    table.iloc[:10, 1], fractions.iloc[:10, 1] = -99.99, np.nan
    text = (
        "This file was created with the 202001 database.\nIt has value-weighted returns, monthly."
        "\n\nMissing data are indicated by -99.99 or -999.\n\n\n  Value Weighted -- Monthly\n"
        f"{table.to_csv()}\n\n  Number of Firms\n{table.abs().round().to_csv()}\nCopyright 2020\n"
    ).encode()
    fields = {"data_kind": "percent_returns", "risk_free_per_period": "RF"}
    assert "last_row to 68" in refusal(text, **fields).detail
    fields["reading"] = {"last_row": 68}
    assert "'BRK.B' has -99.99 in line 9" in refusal(text, **fields).detail
    result = upload(text, missing="extend", **fields)
    expected = run(portfolio(fractions, missing="extend", risk_free_per_period="RF"))
    assert (numbers(result), result["n_obs"]) == (approx(numbers(expected)), 50)
    assert "-99.99" in result["warnings"][0]["message"]


def test_a_second_table_with_other_names_is_refused_and_an_empty_line_is_not():
    lines = RETURNS.to_csv().splitlines()
    spaced = "\n".join([*lines[:30], "", "2017-06-15,NA,NA,NA", *lines[30:], "", "Source: us"])
    assert upload(spaced.encode(), date_column="Date")["n_obs"] == 60
    problem = refusal("\n".join([*lines, "", "year,x,y", "2020,1,2"]).encode(), date_column="Date")
    assert "last_row to 61" in problem.detail


def merged_sheet():
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.append(["Prices at month end"])
    sheet.append([])
    sheet.append(["Date", "Volume", None, None, "Close"])
    sheet.append([None, *PRICES.columns, *PRICES.columns])
    for date, volumes, prices in zip(MONTHS, OTHER.to_numpy(), PRICES.to_numpy(), strict=True):
        sheet.append([date, *volumes, *prices])
    for cells in ("A3:A4", "B3:D3", "E3:G3"):
        sheet.merge_cells(cells)
    return saved(book.save)


FILES = {
    "csv": lambda: saved(YAHOO.to_csv),
    "csv by ticker": lambda: saved(BY_TICKER.to_csv),
    "csv of one block": lambda: saved(YAHOO[["Adj Close"]].to_csv),
    "csv without an index": lambda: saved(YAHOO.reset_index().to_csv, index=False),
    "csv with row numbers": lambda: saved(YAHOO.reset_index().to_csv),
    "csv with unnamed levels": lambda: saved(YAHOO.rename_axis(columns=[None, None]).to_csv),
    "parquet": lambda: saved(YAHOO.to_parquet),
    "parquet by ticker": lambda: saved(BY_TICKER[::-1].to_parquet),
    "xlsx": lambda: saved(YAHOO.to_excel),
    "xlsx by ticker": lambda: saved(BY_TICKER.to_excel),
    "xlsx by hand": merged_sheet,
    "json records": lambda: saved(YAHOO.reset_index().to_json, orient="records", date_format="iso"),
    "json split": lambda: saved(YAHOO.reset_index().to_json, orient="split", date_format="iso"),
}


@pytest.mark.parametrize("layout", FILES)
def test_two_levels_in_every_format(layout):
    content = FILES[layout]()
    result = upload(content, **DATED)
    assert (result["weights"], warning_codes(result)) == (weights_of(PRICES), [])
    some = ["^X", "AAA"]
    assert upload(content, assets=some, **DATED)["weights"] == weights_of(PRICES[some])
    if layout != "parquet by ticker":
        assert upload(content, data_kind="prices")["weights"] == weights_of(PRICES)


def test_the_block_can_be_chosen_and_an_unknown_one_is_refused():
    content = saved(BY_TICKER.to_csv)
    assert upload(content, value_column="close", **DATED)["weights"] == weights_of(OTHER)
    assert "'Volume'" in refusal(content, value_column="Last", **DATED).detail
    renamed = saved(YAHOO.rename(columns={"Adj Close": "TRI", "Close": "PX"}).to_csv)
    assert "value_column" in refusal(renamed, **DATED).detail
    assert upload(renamed, value_column="TRI", **DATED)["weights"] == weights_of(PRICES)


@pytest.mark.parametrize("swap", [False, True])
def test_one_ticker_is_one_asset(swap):
    one = YAHOO.loc[:, (slice(None), "AAA")]
    content = saved((one.swaplevel(axis=1) if swap else one).to_csv)
    assert upload(content, **DATED)["weights"] == approx({"AAA": 1})


def test_the_empty_adjusted_close_of_a_failed_ticker_is_not_the_block():
    frame = YAHOO[["Close"]].copy()
    frame["Close", "GONE"] = frame["Adj Close", "GONE"] = np.nan
    result = upload(saved(frame.to_csv), assets=list(OTHER.columns), **DATED)
    assert result["weights"] == weights_of(OTHER)


def test_a_row_of_groups_above_distinct_names_stays_a_title():
    content = f",Tech,,Energy\n{PRICES.to_csv()}".encode()
    assert upload(content, **DATED)["weights"] == weights_of(PRICES)


@pytest.mark.parametrize(
    ("frame", "fields"),
    [
        (YAHOO, {}),
        (BY_TICKER[::-1], {}),
        (pa.Table.from_pandas(YAHOO), {"date_column": "Date"}),
        (STACKED.to_frame(), {"asset_column": "Ticker", "value_column": "close"}),
        (STACKED.swaplevel()[::-1], {"asset_column": "Ticker", "value_column": "close"}),
        (STACKED.rename_axis([None, None]), {"asset_column": "level_1", "value_column": "close"}),
        (pl.from_pandas(STACKED.reset_index()), ROLES),
        (pa.Table.from_pandas(LONG), ROLES),
    ],
)
def test_frames(frame, fields):
    found = estimate_portfolio(frame, **({"data_kind": "prices"} | fields))
    assert found.weights == weights_of(PRICES)


@settings(max_examples=10)
@given(st.integers(0, 2**32 - 1))
def test_a_long_table_in_any_order(seed):
    result = run(portfolio(LONG.sample(frac=1, random_state=seed), **ROLES))
    assert (result["weights"], warning_codes(result)) == (weights_of(PRICES), [])
    assert list(result["weights"]) == list(PRICES.columns)


def test_assets_choose_tickers_and_the_others_may_hold_anything():
    junk = pd.DataFrame({"Date": ["soon", "soon"], "Ticker": "ZZZ", "close": "halted"})
    result = run(portfolio(pd.concat([junk, LONG]), assets=["^X", "aaa"], **ROLES))
    assert result["weights"] == weights_of(PRICES[["^X", "AAA"]].rename(columns={"AAA": "aaa"}))
    assert "'QQQ'" in refused("unknown_column", portfolio(LONG, assets=["QQQ"], **ROLES))


def test_a_rate_and_clusters_in_a_long_table():
    wide = PRICES.assign(bill=np.linspace(0, 0.004, 60), year=MONTHS.year)
    wide = wide.reset_index().astype({"Date": str})
    fields = {"risk_free_per_period": "bill", "standard_errors": "cluster", "cluster": "year"}
    expected = approx(numbers(run(portfolio(wide, **fields, **DATED))))
    long = LONG.merge(wide[["Date", "bill", "year"]])[::-1]
    assert numbers(run(portfolio(long, **fields, **ROLES))) == expected
    as_asset = wide.melt(["Date", "year"], var_name="Ticker", value_name="close")
    assert numbers(run(portfolio(as_asset, **fields, **ROLES))) == expected
    long.loc[7, "bill"] = 0.5
    assert "'bill' differs" in refused("invalid_data", portfolio(long, **fields, **ROLES))


@pytest.mark.parametrize("fields", [{}, {"date_column": "Date"}, {"assets": ["close"]}])
@pytest.mark.parametrize("tickers", [LONG.Ticker, np.tile([10107, 14593, 7], 60)])
@pytest.mark.parametrize("dates", [LONG.Date, MONTHS.strftime("%Y%m").astype(int).repeat(3)])
def test_a_long_table_without_its_fields_is_refused_whatever_its_types(dates, tickers, fields):
    table = LONG.assign(Date=dates, Ticker=tickers, close=RETURNS.to_numpy().ravel())
    detail = refused("duplicate_dates", portfolio(table, **fields))
    assert "asset_column" in detail
    assert "value_column" in detail


def test_a_long_table_of_numbers_alone_or_with_an_index_is_refused():
    table = {"t": np.arange(60).repeat(3), "id": [0, 1, 2] * 60, "r": RETURNS.to_numpy().ravel()}
    for data in (table, STACKED.to_frame(), STACKED.rename_axis([None, None])):
        with pytest.raises(InputError, match="asset_column"):
            estimate_portfolio(data)


def test_faults_of_a_long_table_name_the_asset_and_the_date():
    detail = refused("duplicate_dates", portfolio(pd.concat([LONG, LONG[4:5]]), **ROLES))
    assert all(word in detail for word in ("'BRK.B'", "2015-02-28", "row 5", "row 181"))
    detail = refused("missing_values", portfolio(LONG.drop(31), **ROLES))
    assert all(word in detail for word in ("'BRK.B'", "2015-11-30"))
    split = LONG.close.mask((LONG.Ticker == "^X") & (LONG.Date > "2017"), LONG.close / 4)
    message = run(portfolio(LONG.assign(close=split), **ROLES))["warnings"][0]["message"]
    assert all(word in message for word in ("'^X'", "2017-01-31"))


def test_the_limits_hold_for_the_table_with_a_column_for_each_asset():
    sparse = {"Date": list(range(200)), "Ticker": list(range(200)), "close": [1.5] * 200}
    for limit in ({"max_cells": 10_000}, {"max_columns": 100}):
        assert next(iter(limit)).upper() in refused(
            "limit_exceeded", portfolio(sparse, **ROLES), **limit
        )


WITH_RATE = RETURNS.assign(bill=np.linspace(0, 0.004, 60))


@pytest.mark.parametrize(
    ("table", "kind"),
    [
        (np.log1p(WITH_RATE), "log_returns"),
        (100 * WITH_RATE, "percent_returns"),
        ((100 * WITH_RATE).assign(AAA=lambda t: t.AAA.map("{:.12f}%".format)), "percent_returns"),
        ((100 * WITH_RATE).map("{:.12f} %".format), "percent_returns"),
    ],
)
@pytest.mark.parametrize("rate", ["bill", 0.002])
def test_a_rate_column_is_in_the_units_of_the_returns_and_a_number_is_a_fraction(table, kind, rate):
    fields = {"assets": list(RETURNS.columns), "risk_free_per_period": rate}
    result = run(portfolio(table, data_kind=kind, **fields))
    assert numbers(result) == approx(numbers(run(portfolio(WITH_RATE, **fields))))
    assert "implausible_input" not in warning_codes(result)


def test_fractions_sent_as_percentages_are_flagged():
    result = run(portfolio(RETURNS, data_kind="percent_returns"))
    assert "implausibly small" in result["warnings"][0]["message"]


@pytest.mark.parametrize("kind", ["returns", "prices", "log_returns", "percent_returns"])
@pytest.mark.parametrize("code", [-99.99, -999])
def test_a_code_for_a_gap_is_never_a_number(kind, code):
    table = {"prices": PRICES, "percent_returns": 100 * RETURNS}.get(kind, RETURNS).copy()
    table.iloc[20, 1] = code
    assert f"'BRK.B' has {code}" in refused("missing_values", portfolio(table, data_kind=kind))
    result = run(portfolio(table, data_kind=kind, missing="drop"))
    assert numbers(result) == approx(
        numbers(run(portfolio(table.drop(MONTHS[20]), data_kind=kind)))
    )
    assert {"implausible_input", "rows_dropped"} <= set(warning_codes(result))


def test_a_loss_that_resembles_a_code_is_a_return():
    table = 100 * RETURNS
    table.iloc[20, 1] = -9.99
    assert run(portfolio(table, data_kind="percent_returns"))["n_obs"] == 60
