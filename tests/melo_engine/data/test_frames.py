"""The corners of pandas', polars' and Arrow's types."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from melo_engine import InputError, Reading, estimate_portfolio
from melo_engine.data.frames import table_of

IDS = [10**18 + 1, 10**18 + 2, None, 10**18 + 1]
RETURNS = dict(zip("AB", np.random.default_rng(0).normal(0.01, 0.03, (2, 30)), strict=True))
PRICES = {name: 100 * np.cumprod(1 + returns) for name, returns in RETURNS.items()}
DAYS = [datetime.date(2024, 1, day) for day in range(1, 31)]


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"id": pd.array(IDS, "Int64")}),
        pd.DataFrame({"id": pd.array(IDS, "uint64[pyarrow]")}),
        pd.DataFrame({"id": pd.Categorical(pd.array(IDS, "Int64"))}),
        pd.DataFrame({"x": range(4)}, pd.Index(pd.array(IDS, "Int64"), name="id")),
        pl.DataFrame({"id": IDS}),
        pl.DataFrame({"id": pl.Series(IDS, dtype=pl.Int128)}),
        pa.table({"id": IDS}),
        {"id": [np.nan if each is None else each for each in IDS]},
        {"id": pd.array(IDS, "Int64")},
    ],
)
def test_long_ids_stay_apart_beside_a_gap(data):
    assert table_of(data, Reading()).labels("id").codes.tolist() == [0, 1, -1, 0]


def test_integers_of_128_bits_are_numbers():
    frame = pl.DataFrame({"a": pl.Series([1, 2], dtype=pl.Int128), "b": [0.5, 1.5]})
    assert table_of(frame, Reading()).matrix(["a", "b"]).tolist() == [[1, 0.5], [2, 1.5]]


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table, dict])
@pytest.mark.parametrize(
    ("extra", "code"),
    [
        (np.array(DAYS, "datetime64[us]"), "unmentioned_dates"),
        (DAYS, "unmentioned_dates"),
        (np.arange(30).astype("timedelta64[ns]") * 7000, "not_a_number"),
    ],
)
def test_dates_and_durations_are_no_assets(make, extra, code):
    data = make({**PRICES, "other": extra})
    with pytest.raises(InputError, match="'other'") as caught:
        estimate_portfolio(data, data_kind="prices")
    assert caught.value.code == code
    listed = estimate_portfolio(data, data_kind="prices", assets=["A", "B"])
    assert listed.weights == pytest.approx(estimate_portfolio(PRICES, data_kind="prices").weights)


@pytest.mark.parametrize("name", ["date", None])
def test_an_arrow_table_keeps_its_pandas_index(name):
    frame = pd.DataFrame(PRICES, pd.DatetimeIndex(DAYS, name=name))[::-1]
    found = estimate_portfolio(pa.Table.from_pandas(frame), data_kind="prices")
    assert found.weights == pytest.approx(estimate_portfolio(PRICES, data_kind="prices").weights)


@pytest.mark.parametrize(
    "fields",
    [
        {"assets": ["APPL"]},
        {"bounds": {"upper": {"APPL": 0.5}}},
        {"groups": [{"assets": ["aapl"], "upper": 0.5}]},
        {"accounts": [{"holdings": {"APPL": 100}}]},
        {"accounts": [{"holdings": {}, "cash": 1}], "trading": {"cost": {"APPL": 0, "MSFT": 0}}},
        {"prior": {"mean": {"APPL": 0.01, "MSFT": 0.01}, "mean_periods": 5}},
    ],
)
def test_a_misspelt_ticker_gets_a_hint(fields):
    returns = {"AAPL": RETURNS["A"], "MSFT": RETURNS["B"]}
    with pytest.raises(InputError, match="Did you mean 'AAPL'"):
        estimate_portfolio(returns, periods_per_year=12, **fields)
