import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from melo_engine import InputError, Reading
from melo_engine.data.cells.dates import plain_seconds
from melo_engine.data.frames import table_of
from tests.support.properties import answered, often_answered

DAYS = [datetime.date(*day) for day in [(1999, 12, 31), (2000, 2, 1), (2000, 10, 13), (2001, 1, 2)]]
DAY_FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT00:00:00.000Z", "%Y年%m月%d日"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%m/%d/%y", "%m/%d/%Y 12:00:00 AM"),
    *("%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%A, %B %d, %Y", "%d%b%Y", "%d%m%Y", "%m%d%Y"),
]
PERIOD_FORMATS = ["%Y-%m", "%Y%m", "%m/%Y", "%b-%y", "%B %Y", "%Ym%m", "%G-W%V"]


@pytest.mark.parametrize("spelling", DAY_FORMATS + PERIOD_FORMATS)
def test_the_usual_spellings_sort_in_time(from_json, spelling):
    table = from_json({"when": [DAYS[row].strftime(spelling) for row in (2, 0, 3, 1)]})
    assert np.argsort(table.timeline("when").keys).tolist() == [1, 3, 0, 2]


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-01-01T10:00:00+05:00", "2024-01-01T06:00:00Z", "2024-01-01 02:00-0500"],
        ["1/13/2024 12:30 AM", "1/13/2024 9:00 AM", "1/13/2024 12:00 PM", "1/13/2024 1:00 PM"],
        ["Q4 2023", "2024Q1", "2024-Q2"],
        ["Dec-49", "Jan-68", "Jan-69", "Jan-99", "Jan-17"],
        ["1. Dez. 2023", "1 février 2024", "1 de marzo de 2024", "April 2nd, 2024"],
        ["12.2023", "01.2024", "02.2024"],
        ["2024.9", "2024.10", "2024.11"],
        [31122023, 1012024, 13012024],
        [122023, 12024],
        [9, 10, "11"],
        [1704067200000, 1704153600000],
        # Either order of day and month sorts these alike.
        ["01/11/2023", "01/12/2023", "01/01/2024"],
    ],
)
def test_these_run_from_oldest_to_newest(from_json, cells):
    assert (np.diff(from_json({"when": cells}).timeline("when").keys) > 0).all()


def test_day_and_month_in_doubt_need_the_option(from_json, refusal):
    data = {"when": ["01/02/2024", "02/01/2024", None]}
    assert "reading.date_order" in refusal("ambiguous_date", from_json(data).timeline, "when")
    for order, sign in (("dmy", -1), ("mdy", 1)):
        first, second, gap = from_json(data, date_order=order).timeline("when").keys
        assert np.sign(second - first) == sign
        assert np.isnan(gap)


def test_short_years_first_are_not_taken_for_days(from_json, refusal):
    data = {"when": ["23-12-28", "23-12-29", "24-01-02", "24-01-03"]}
    assert '"ymd"' in refusal("ambiguous_date", from_json(data).timeline, "when")
    assert (np.diff(from_json(data, date_order="ymd").timeline("when").keys) > 0).all()


@pytest.mark.parametrize("cell", ["soon", "30/02/2024", "01/14/2024", 45000, True, [1]])
def test_what_is_no_date_is_named(from_json, refusal, cell):
    assert "row 2" in refusal(
        "not_a_date", from_json({"when": ["13/01/2024", cell]}).timeline, "when"
    )


@often_answered
@settings(max_examples=200)
@given(
    st.lists(
        st.dates(datetime.date(1990, 1, 1), datetime.date(2030, 1, 1)),
        min_size=2,
        max_size=6,
        unique=True,
    ),
    st.sampled_from(DAY_FORMATS),
)
def test_dates_are_sorted_rightly_or_called_ambiguous(from_json, days, spelling):
    try:
        times = from_json({"when": [day.strftime(spelling) for day in days]}).timeline("when").keys
    except InputError as problem:
        assert problem.code == "ambiguous_date"
    else:
        assert [days[row] for row in np.argsort(answered(times))] == sorted(days)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["01/02/2024", "02/01/2024"], True),
        ([202311, 202312, 202401], True),
        (["20240131", "20240130"], True),
        ([2021, 2022, 2023], True),
        ([1704067200, 1704153600], True),
        ([45292, 45293, 45294, 45297], True),
        ([45322.0, 45351.0, 45382.0], True),
        ([0.01, -0.02], False),
        (["1.2024", "1.2131"], False),
        (["1,5", "2,5"], False),
        ([2010, 1995, 2040], False),
        ([45000, 45130, 46200], False),
        ([100, 101, 102], False),
        (["north", "may"], False),
        ([None, None], False),
    ],
)
def test_looks_like_dates(from_json, cells, expected):
    assert from_json({"x": cells}).looks_like_dates("x") is expected


WEEKDAYS = pd.bdate_range("2023-12-20", periods=30).as_unit("s")


@pytest.mark.parametrize(
    "cells",
    [
        WEEKDAYS.strftime("%d.%m.%Y"),
        WEEKDAYS.strftime("%Y%m%d").astype(int),
        WEEKDAYS.strftime("%Y%m%d%H%M").astype(int),
        WEEKDAYS.strftime("%d%m%Y").astype(int),
        (WEEKDAYS - pd.Timestamp("1899-12-30")).days,
        WEEKDAYS.asi8,
        WEEKDAYS.as_unit("ms").asi8,
        WEEKDAYS.as_unit("ns").asi8,
    ],
    ids=lambda cells: str(cells[0]),
)
def test_dates_in_any_form_give_calendar_times(from_json, cells):
    assert (
        from_json({"when": cells.tolist()}).timeline("when").times.tolist()
        == WEEKDAYS.asi8.tolist()
    )


@pytest.mark.parametrize(
    "cells",
    [
        [1, 2, 3, 9],
        [1990, 1991, 1992],
        [30_000, 30_001, 30_002],
        [20203, 20204, 20211],
        [202003, 202004, 202101],
        [202011, 202012, 202013],
        ["01/01/2024", "01/02/2024", "01/03/2024"],
    ],
    ids=str,
)
def test_period_numbers_and_doubtful_dates_give_an_order_alone(from_json, cells):
    keys, times = from_json({"when": cells}).timeline("when")
    assert (np.diff(keys) > 0).all()
    assert times is None


@pytest.mark.parametrize(
    "form", [str, lambda day: day, lambda day: datetime.datetime(day.year, day.month, day.day)]
)
def test_dates_read_in_bulk_are_those_read_one_by_one(form):
    cells = list(map(form, DAYS))
    # A gap sends the column to the reader of any dates.
    one_by_one = table_of({"when": [*cells, None]}, Reading()).timeline("when")
    assert plain_seconds(cells).tolist() == one_by_one.times[:-1].tolist()


@pytest.mark.parametrize("day", ["2023-02-29", "0000-01-01", "2023-13"])
def test_a_day_that_does_not_exist_is_refused_among_plain_dates(day):
    with pytest.raises(InputError, match="row 2, which is not a date"):
        table_of({"when": ["2023-01-31", day]}, Reading()).timeline("when")
