import contextlib
import datetime
import io
import re
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

from melo_service.problems import Problem

FRAME = pd.DataFrame(
    {
        "when": pd.to_datetime(["2024-02-01", "2024-01-02", "2024-03-01"]),
        "x": [1.5, np.nan, -3.25],
        "count": [1, 2, 30],
        "site": ["Río", "b", "Río"],
    }
)
ROWS = [["x", "y"], [1, 2], [3, 5]]


def saved(write, **options):
    file = io.BytesIO()
    write(file, **options)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def parquet(**columns):
    return saved(lambda file: pq.write_table(pa.table(columns), file, store_schema=False))


def repacked(content, change):
    source, file = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as target:
        for name, part in change({name: source.read(name) for name in source.namelist()}).items():
            target.writestr(name, part)
    return file.getvalue()


FILES = {
    "xlsx": lambda: saved(FRAME.to_excel, index=False),
    "xlsx with a margin": lambda: saved(FRAME.to_excel, startrow=3, startcol=2),
    "parquet": lambda: saved(FRAME.to_parquet, row_group_size=2),
    "stata 114": lambda: saved(FRAME.to_stata, write_index=False),
    "stata 118": lambda: saved(
        FRAME.to_stata, write_index=False, version=118, convert_strl=["site"]
    ),
}


@pytest.mark.parametrize("kind", FILES)
def test_every_format_gives_the_same_table(from_file, kind):
    table = from_file(FILES[kind]())
    assert table.names == list(FRAME)
    assert_array_equal(table.matrix(["x", "count"]), FRAME[["x", "count"]])
    labels = table.labels("site")
    assert (labels.levels, labels.codes.tolist()) == (["Río", "b"], [0, 1, 0])
    assert np.argsort(table.timeline("when").keys).tolist() == [1, 0, 2]
    assert [table.looks_like_dates(name) for name in table.names] == [True, False, False, False]


@pytest.mark.parametrize("kind", FILES)
def test_limits_hold_in_every_format(from_file, refusal, kind):
    for limits in ({"max_rows": 2}, {"max_columns": 3}, {"max_cells": 11}):
        refusal("limit_exceeded", from_file, FILES[kind](), limits)


@pytest.mark.parametrize("kind", FILES)
def test_a_damaged_file_is_refused_without_a_crash(from_file, refusal, kind):
    content = FILES[kind]()
    refusal("unreadable_file", from_file, content[: len(content) // 2])
    generator = np.random.default_rng(0)
    for _ in range(30):
        damaged = np.frombuffer(content, np.uint8).copy()
        damaged[generator.integers(len(content), size=3)] = generator.integers(256, size=3)
        with contextlib.suppress(Problem):
            table = from_file(damaged.tobytes())
            assert all(len(table.labels(name).codes) == table.n_rows for name in table.names)


def test_sheets_of_notes_and_hidden_ones_are_passed_over(from_file):
    content = workbook(notes=[["Read me"], ["Version", 2]], hidden=[["a"], [1], [2]], data=ROWS)
    assert from_file(content).names == ["x", "y"]


def test_several_tables_need_the_sheet(from_file, refusal):
    content = workbook(first=ROWS, second=[["z"], [1], [2]])
    assert "'first', 'second'" in refusal("ambiguous_sheet", from_file, content)
    assert from_file(content, sheet="Second").names == from_file(content, sheet=3).names == ["z"]
    refusal("unknown_sheet", from_file, content, sheet=9)
    refusal("no_data", from_file, content, sheet=1)


@pytest.mark.parametrize(
    ("cell", "words"),
    [("#DIV/0!", "#DIV/0!"), ("=1+1", "never calculated"), (datetime.date(2024, 1, 2), "2024")],
)
def test_an_error_in_a_sheet_is_no_gap(from_file, refusal, cell, words):
    table = from_file(workbook(data=[[], ["Title"], *ROWS, ["#N/A", cell], [7, 1]]))
    detail = refusal("not_a_number", table.numbers, "y")
    assert words in detail
    assert "row 6" in detail
    assert_array_equal(table.numbers("x"), [1, 3, np.nan, 7])


def test_a_calculated_formula_gives_its_value(from_file):
    def calculate(parts):
        return {
            name: xml.replace(b"<v />", b"<v/>")
            .replace(b"<v></v>", b"<v/>")
            .replace(b"<v/>", b"<v>2</v>")
            for name, xml in parts.items()
        }

    content = repacked(workbook(data=[*ROWS, [9, "=1+1"]]), calculate)
    assert from_file(content).numbers("y").tolist() == [2, 5, 2]


def test_text_in_a_sheet_may_have_thousands_points(from_file, refusal):
    table = from_file(workbook(data=[["x"], [950], ["1.234"]]))
    refusal("ambiguous_number", table.numbers, "x")


def test_dates_that_a_spreadsheet_half_converted_are_refused(from_file, refusal):
    rows = [["when", "x"], [datetime.date(2024, 12, 1), 1], ["13/01/2024", 2]]
    refusal("ambiguous_date", from_file(workbook(data=rows)).timeline, "when")


def test_a_small_workbook_cannot_expand_past_the_limits(from_file, refusal):
    far = openpyxl.Workbook()
    far.active["A1"] = far.active["XFD1048576"] = 1
    assert "MAX_CELLS" in refusal("limit_exceeded", from_file, saved(far.save))

    def share_a_long_text(parts):
        cells = b'<row><c t="s"><v>0</v></c></row>' * 200
        return parts | {
            "xl/sharedStrings.xml": b"<sst><si><t>%b</t></si></sst>" % (b"a" * 30_000),
            "xl/worksheets/sheet1.xml": b"<worksheet><sheetData>%b</sheetData></worksheet>" % cells,
        }

    for change in (lambda parts: parts | {"padding.xml": b" " * 2**21}, share_a_long_text):
        content = repacked(workbook(data=ROWS), change)
        assert len(content) < 2**15
        assert "MAX_BODY" in refusal(
            "limit_exceeded", from_file, content, {"max_body_bytes": 2**20}
        )


def test_another_archive_is_no_workbook(from_file, refusal):
    refusal("unsupported_file", from_file, repacked(workbook(), lambda _: {"a.csv": b"x\n1"}))


def test_parquet_types(from_file, refusal):
    table = from_file(
        parquet(
            money=[Decimal("1.50"), None],
            flag=[True, None],
            id=[2**60 + 1, None],
            nested=[[1], [2]],
            time=pa.array([2_000_000_001, 1], pa.timestamp("ns", "Asia/Tokyo")),
        )
    )
    assert_array_equal(table.matrix(["money", "flag"]), [[1.5, 1], [np.nan, np.nan]])
    assert table.labels("id").levels == [str(2**60 + 1)]
    assert table.timeline("time").keys.tolist() == [2, 0]
    refusal("not_a_number", table.numbers, "nested")
    refusal("not_a_number", table.numbers, "time")


def test_the_index_that_pandas_writes_is_no_column(from_file):
    table = from_file(saved(FRAME.set_index("when").rename_axis(None).to_parquet))
    assert table.names == ["x", "count", "site"]
    assert np.argsort(table.index_timeline().keys).tolist() == [1, 0, 2]


def test_a_small_parquet_file_cannot_expand_past_the_limits(from_file, refusal):
    limits = {"max_body_bytes": 2**20}
    refusal("limit_exceeded", from_file, parquet(text=["a" * 2**21]), limits)
    shared = from_file(parquet(text=["a" * 2**10] * 2**12), limits)
    assert len(set(map(id, shared._cells(0)))) == 1


def test_stata_labels_name_categories_and_codes_stay_numbers(from_file):
    frame = pd.DataFrame({"answer": np.array([2, 1, 3, 4, 9], np.int8)})
    labels = {"answer": {1: "yes", 2: "no", 3: "other", 4: "other"}}
    content = saved(frame.to_stata, value_labels=labels)
    assert from_file(content).labels("answer").levels == [
        "9",
        "no",
        "other (3)",
        "other (4)",
        "yes",
    ]
    assert from_file(content).numbers("answer").tolist() == [2, 1, 3, 4, 9]
    assert from_file(content, value_labels="codes").labels("answer").levels == list("12349")


def test_stata_months_are_dates(from_file):
    table = from_file(saved(FRAME.to_stata, convert_dates={"when": "tm"}))
    assert table.looks_like_dates("when")
    assert np.argsort(table.timeline("when").keys).tolist() == [1, 0, 2]


def test_a_shared_stata_text_cannot_expand_past_the_limits(from_file, refusal):
    frame = pd.DataFrame({"x": range(300), "note": ["a" * 5_000] * 300})
    table = from_file(saved(frame.to_stata, version=118), {"max_body_bytes": 2**20})
    assert table.numbers("x").sum() == 44_850
    refusal("limit_exceeded", table.labels, "note")


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_the_zero_that_xlsxwriter_leaves_for_a_formula_is_no_value(from_file, refusal, mode):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        book.set_calc_mode(mode)
        sheet = book.add_worksheet()
        for number, row in enumerate([*ROWS, [0, "=1+1"]]):
            sheet.write_row(number, 0, row)
        sheet.write_formula(4, 0, "=3+4", value=7)
        sheet.write(4, 1, 9)
    table = from_file(file.getvalue())
    assert "never calculated' in row 4" in refusal("not_a_number", table.numbers, "y")
    assert table.numbers("x").tolist() == [1, 3, 0, 7]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        (b'<c r="B4"><f>1-1</f><v>0</v></c>', 0),
        (b'<c r="B4" t="str"><f>""</f><v></v></c>', np.nan),
        (b'<c r="B4" t="str"><f>1-1</f></c>', None),
        (b'<c t="n" r="B4"><f t="shared" si="0"/></c>', None),
    ],
)
def test_formulas_in_a_workbook_that_awaits_no_calculation(from_file, refusal, cell, value):
    def resave(parts):
        return {
            name: re.sub(rb'<c r="B4".*?</c>', cell, xml).replace(b'fullCalcOnLoad="1"', b"")
            for name, xml in parts.items()
        }

    table = from_file(repacked(workbook(data=[*ROWS, [9, "=1-1"], [7, 1]]), resave))
    if value is None:
        assert "never calculated" in refusal("not_a_number", table.numbers, "y")
    else:
        assert_array_equal(table.numbers("y"), [2, 5, value, 1])


@pytest.mark.filterwarnings("ignore:.*(BDay|Period.*B)")
@pytest.mark.parametrize("frequency", ["Y", "Q", "M", "W", "B", "D", "h"])
def test_pandas_periods_are_dates(from_file, frequency):
    periods = pd.period_range("1969-12-20", periods=30, freq=frequency, name="when")
    table = from_file(saved(pd.DataFrame({"x": 1.5}, index=periods).to_parquet))
    assert_array_equal(table.timeline("when").times, periods.start_time.as_unit("s").asi8)
