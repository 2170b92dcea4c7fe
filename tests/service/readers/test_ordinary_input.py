"""Layouts, tickers and Parquet's corners that ordinary programs write."""

import io
import json
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harness.processes import ROOT
from melo_engine import estimate_portfolio
from melo_service.estimation import prepare
from melo_service.limits import Limits
from melo_service.uploads import prepare_with_file

FAULTS = ROOT / "tests/fixtures/faults"
LIMITS = Limits.model_construct()


def fixture(name):
    return json.loads((FAULTS / f"{name}.json").read_text())


def result(request, file=None):
    body = json.dumps(request).encode()
    return (prepare_with_file(body, file, LIMITS) if file else prepare(body, LIMITS)).result()


def parquet(table, **options):
    content = io.BytesIO()
    pq.write_table(table, content, **options)
    return content.getvalue()


@pytest.mark.parametrize(
    "titles", ["", '"Data Source","Indicators",\n\n"Last Updated Date","2024-06-28",\n\n']
)
def test_the_world_banks_layout(titles):
    content = titles.encode() + (FAULTS / "years_as_header.csv").read_bytes()
    growth = result(fixture("years_as_header"), content).estimates[0]
    assert growth.plug_in.estimate == pytest.approx(1.413, abs=5e-4)


@pytest.mark.parametrize(
    "periods",
    [
        ["2000", "2010"],
        ["2020", "2015", "2010"],
        ["2020-01", "2020-02", "2020-03"],
        ["2020Q1", "2020Q2", "2020Q3"],
        ["1/22/20", "1/23/20", "1/24/20"],
    ],
)
def test_periods_are_column_names(from_file, periods):
    lines = [
        ["region", *periods],
        *([name, *["7.5", "8", "1999"][: len(periods)]] for name in "ABC"),
    ]
    table = from_file("\n".join(map(",".join, lines)))
    assert (table.names, table.n_rows) == (["region", *periods], 3)


@pytest.mark.parametrize("stray", [";", "\t", "|"])
def test_one_stray_sign_below_years_is_no_delimiter(from_file, stray):
    table = from_file(f"region,2000,2010\nA{stray}a,7.5,8\nB,6,7\nC,5,9.5\n")
    assert table.numbers("2010").tolist() == [8, 7, 9.5]


def test_rows_of_years_are_still_no_header(from_file, refusal):
    refusal("no_header", from_file, "Ada,1815,1852\nAlan,1912,1954\nEmmy,1882,1935\n")


@pytest.mark.parametrize(
    ("first", "second"), [("NAN", "SPY"), ("NA", "T"), ("TRUE", "F"), ("NA", "NAN")]
)
def test_a_ticker_that_looks_like_a_gap_or_a_truth_value(first, second):
    request = fixture("ticker_nan")
    tickers = request["data"]["ticker"]
    request["data"]["ticker"] = [first if each == tickers[0] else second for each in tickers]
    weights = result(request).weights
    assert weights == pytest.approx({first: 0.899, second: 0.101}, abs=5e-4)
    # R fills a row that has nothing with NA.
    content = pd.DataFrame(request.pop("data")).to_csv(index=False) + "NA,NA,NA\n" * (first != "NA")
    assert result(request, content.encode()).weights == weights


def test_a_stated_gap_is_no_ticker(refusal):
    request = fixture("ticker_nan") | {"reading": {"missing_values": ["NAN"]}}
    refusal("missing_values", result, request)


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        (["NAN", "BRK.B", "TRUE"], ["BRK.B", "NAN", "TRUE"]),
        (["NAN", "TRUE", "FALSE"], ["false", "true"]),
        (["NAN", "1", "2"], ["1", "2"]),
        (["NAN", "north", "south"], ["north", "south"]),
    ],
)
def test_nan_and_true_are_categories_among_tickers_only(from_json, cells, levels):
    assert from_json({"firm": cells}).labels("firm").levels == levels


def test_the_ticker_true_in_a_header_of_two_levels():
    prices = 100 * np.exp(np.random.default_rng(0).normal(0.01, 0.03, (30, 4)).cumsum(axis=0))
    columns = pd.MultiIndex.from_product([["TRUE", "NAN"], ["Open", "Close"]])
    frame = pd.DataFrame(prices, pd.date_range("2024-01-01", periods=30, name="Date"), columns)
    request = {"model": "portfolio", "method": "analytic", "data_kind": "prices"}
    found = result(request | {"date_column": "Date"}, frame.to_csv().encode()).weights
    assert found == pytest.approx(estimate_portfolio(frame, data_kind="prices").weights)


def test_a_range_index_is_like_any_other(refusal):
    request, content = fixture("year_index"), (FAULTS / "year_index.parquet").read_bytes()
    frame = pd.read_parquet(io.BytesIO(content))
    expected = estimate_portfolio(frame.sort_index().to_numpy(), data_kind="prices").weights
    assert list(result(request, content).weights.values()) == pytest.approx([*expected.values()])
    in_memory = estimate_portfolio(pa.Table.from_pandas(frame), data_kind="prices").weights
    assert list(in_memory.values()) == pytest.approx([*expected.values()])
    del request["date_column"]
    refusal("unmentioned_dates", result, request, content)
    refusal("unmentioned_dates", result, request, frame.rename_axis(None).to_parquet())


def test_a_range_index_that_no_longer_fits_the_rows_is_ignored(from_file):
    table = pq.read_table(FAULTS / "year_index.parquet").slice(2)
    assert "year" not in from_file(parquet(table)).names


def test_text_in_a_delta_encoding(from_file):
    request, content = fixture("delta_text"), (FAULTS / "delta_text.parquet").read_bytes()
    table = pq.read_table(io.BytesIO(content))
    expected = result(request, parquet(table)).weights
    assert result(request, content).weights == expected
    by_length = {"use_dictionary": False, "column_encoding": {"month": "DELTA_LENGTH_BYTE_ARRAY"}}
    assert result(request, parquet(table, row_group_size=7, **by_length)).weights == expected


def test_a_shared_prefix_cannot_expand_past_the_limits(from_file, refusal):
    texts = pa.table({"id": ["x" * 10_000] * 1000})
    content = parquet(texts, use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY")
    refusal("limit_exceeded", from_file(content, {"max_body_bytes": 10**6}).labels, "id")


def test_a_flipped_bit_fails_its_pages_checksum(from_file, refusal):
    table = pa.table({"x": [0.25, 0.5, 0.625, 0.75]})
    options = {"compression": None, "write_statistics": False, "write_page_checksum": True}
    content = bytearray(parquet(table, **options))
    assert from_file(bytes(content)).numbers("x")[2] == 0.625
    content[content.index(np.float64(0.625).tobytes()) + 6] ^= 1
    assert "checksum" in refusal("unreadable_file", from_file(bytes(content)).numbers, "x")


def test_uuids_are_labels(from_file):
    ids = [uuid.UUID(int=number) for number in (1, 2, 1)]
    table = pa.table({"id": pa.array([each.bytes for each in ids], pa.uuid())})
    labels = from_file(parquet(table, store_schema=False)).labels("id")
    assert [labels.levels[code] for code in labels.codes] == list(map(str, ids))
