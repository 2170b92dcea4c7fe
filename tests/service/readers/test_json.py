import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from melo_service.limits import Limits
from melo_service.problems import Problem
from melo_service.readers.json_text import parse_json

LIMITS = Limits.model_construct()
FRAME = pd.DataFrame({"x": [1.5, np.nan, -3.0], "site": ["a", "b", "a"]}, index=[7, 3, 5])
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text('[]{}",\\a'),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text('["\\'), inner, max_size=3),
    max_leaves=12,
)


@pytest.mark.parametrize(
    "text",
    [json.dumps(FRAME.to_dict(shape)) for shape in ("list", "records", "split", "tight", "dict")]
    + [FRAME.to_json(orient=shape) for shape in ("columns", "records", "split", "table")]
    + ['[{"x": "1.5", "site": "a"}, {"site": "b", "extra": [1]}, {"site": "a", "x": " -3 "}]'],
)
def test_every_shape_gives_the_same_table(from_json, text):
    table = from_json(parse_json(text.encode(), LIMITS))
    assert_array_equal(table.numbers("x"), [1.5, np.nan, -3])
    assert table.labels("site").codes.tolist() == [0, 1, 0]
    assert table.index_timeline() is None


def test_indexed_columns_align_by_label(from_json):
    table = from_json({"x": {"a": 1, "b": 2}, "y": {"b": 20, "c": 30, "a": 10}})
    assert_array_equal(table.matrix(["x", "y"]), [[1, 10], [2, 20], [np.nan, 30]])
    assert table.row_name(2) == "the row with index 'c'"


def test_row_numbers_sorted_as_text_return_to_their_order(from_json):
    data = json.loads(json.dumps({"x": {str(row): row for row in range(12)}}, sort_keys=True))
    assert from_json(data).numbers("x").tolist() == list(range(12))


@pytest.mark.filterwarnings("ignore:.*epoch")
@pytest.mark.parametrize("shape", ["columns", "split"])
@pytest.mark.parametrize("date_format", ["epoch", "iso"])
@pytest.mark.parametrize("start", ["2024-01-01", "1969-12-30"])
def test_a_date_index_shows_that_the_newest_row_is_first(from_json, shape, date_format, start):
    frame = pd.DataFrame({"price": [1, 2, 3, 4]}, index=pd.date_range(start, periods=4))[::-1]
    table = from_json(json.loads(frame.to_json(orient=shape, date_format=date_format)))
    assert table.numbers("price")[np.argsort(table.index_timeline().keys)].tolist() == [1, 2, 3, 4]


def test_columns_named_like_the_split_form_stay_columns(from_json):
    assert from_json({"columns": [1, 2], "data": [3, 4]}).numbers("data").tolist() == [3, 4]


@pytest.mark.parametrize(
    ("data", "code", "words"),
    [
        ({"x": [1, 2], "y": [1]}, "ragged_columns", "2 in 'x'; 1 in 'y'"),
        ({"columns": ["x", "y"], "data": [[1, 2], [3]]}, "ragged_columns", "Row 2"),
        ({"columns": ["x"], "data": [[1]], "index": [1, 2]}, "invalid_data", "data.index"),
        ({"columns": [["a", "b", "c"]], "data": [[1]]}, "invalid_data", "data.columns"),
        ({"x": [1], "y": 2}, "invalid_data", "'y'"),
        ([[1, 2]], "invalid_data", "Row 1"),
        ([], "invalid_data", "empty"),
        ("a.csv", "invalid_data", "not a table"),
    ],
)
def test_what_is_no_table_is_refused(from_json, refusal, data, code, words):
    assert words in refusal(code, from_json, data)


def test_an_option_that_would_skip_rows_is_not_ignored(from_json, refusal):
    assert "reading.last_row" in refusal("invalid_request", from_json, {"x": [1, 2]}, last_row=1)


@pytest.mark.parametrize("shape", ["list", "records", "split", "dict"])
@pytest.mark.parametrize(("limit", "size"), [("max_rows", 3), ("max_columns", 2), ("max_cells", 6)])
def test_size_limits(from_json, refusal, shape, limit, size):
    data = json.loads(json.dumps(FRAME.to_dict(shape)))
    assert from_json(data, {limit: size}).n_rows == 3
    assert limit.upper() in refusal("limit_exceeded", from_json, data, {limit: size - 1})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_as_windows_saves_it(encoding):
    assert parse_json('{"é": [1]}'.encode(encoding), LIMITS) == {"é": [1]}


@pytest.mark.parametrize(
    ("body", "words"),
    [(b'{\n"a": 1,}', "line 2 column 8"), (b" ", "empty"), (b'{"x": 1, "x": 2}', 'key "x"')],
)
def test_invalid_json_says_where(refusal, body, words):
    assert words in refusal("invalid_json", parse_json, body, LIMITS)


def depth_of(value):
    if not isinstance(value, list | dict):
        return 0
    return 1 + max(map(depth_of, value.values() if isinstance(value, dict) else value), default=0)


@given(JSON_VALUES)
def test_nesting_is_counted_exactly_whatever_the_strings_hold(value):
    body, depth = json.dumps([[value]]).encode(), depth_of([[value]])
    assert parse_json(body, Limits.model_construct(max_nesting=depth)) == [[value]]
    with pytest.raises(Problem, match="MELO_MAX_NESTING"):
        parse_json(body, Limits.model_construct(max_nesting=depth - 1))


def test_too_many_values_are_refused_unparsed_but_commas_in_text_are_free(refusal):
    limits = Limits.model_construct(max_cells=10)
    never_closed = b"[" + b"0," * 200_000
    assert "MELO_MAX_CELLS" in refusal("limit_exceeded", parse_json, never_closed, limits)
    assert len(parse_json(b'"' + b"," * 200_000 + b'"', limits)) == 200_000


def test_json_and_csv_load_no_heavy_reader():
    script = (
        "import sys, melo_service.uploads, melo_service.readers.files.delimited;"
        "print({'pandas', 'pyarrow', 'pyreadstat', 'python_calamine'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
