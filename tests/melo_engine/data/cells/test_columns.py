import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from melo_engine import InputError
from tests.support.properties import answered, often_answered

NAN = math.nan


def test_a_name_is_found_exactly_then_loosely(from_json, refusal):
    table = from_json({"Price": [1], "price": [2], " Net\u00a0 Yield ": [3]})
    assert table.find("price") == "price"
    assert table.numbers("net yield").tolist() == [3]
    assert table.find("cost") is None
    assert "'Price', 'price'" in refusal("ambiguous_column", table.find, "PRICE")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([1, 2.5, True, False, None, NAN], [1, 2.5, 1, 0, NAN, NAN]),
        (["1", " 2.5 ", "1e3", "-.5", "+4."], [1, 2.5, 1000, -0.5, 4]),
        (["1", "NA", "n/a", ".", "#N/A", "", "NaN"], [1, *[NAN] * 6]),
        (["TRUE", "false"], [1, 0]),
        (["1,5", "2,250"], [1.5, 2.25]),
        (["0,125", "2,250"], [0.125, 2.25]),
        (["1.234", "2.250"], [1.234, 2.25]),
        (["1,234.5", "2,250", "12,34,567"], [1234.5, 2250, 1234567]),
        (["1.234,5", "2.250"], [1234.5, 2250]),
        (["1,234,567", "2,250"], [1234567, 2250]),
        (["1 234,5", "2\u202f250", "3'000"], [1234.5, 2250, 3000]),
        (["1.1%", "-2%"], [0.011, -0.02]),
        (["1,1 %", "(2%)", "0", None], [0.011, -0.02, 0, NAN]),
        (["$1,200.50", "-$3", "$-4", "($5.00)", "$ (6.00)", 7], [1200.5, -3, -4, -5, -6, 7]),
        (["−1.5", "2.5-", "１２．５"], [-1.5, -2.5, 12.5]),
    ],
)
def test_numbers_as_they_are_written(from_json, cells, expected):
    table = from_json({"x": cells})
    assert_array_equal(table.numbers("x"), expected)
    assert_array_equal(table.matrix(["x", "x"]), np.column_stack([expected, expected]))


@pytest.mark.parametrize(
    ("cell", "code"),
    [
        *[
            (text, "not_a_number")
            for text in ("n.d.", "-", "1_000", "0x10", "1 2", "1,5", "1.2.3", "--1", "<0.1", "1\n2")
        ],
        ("#DIV/0!", "not_a_number"),
        ("2024-01", "not_a_number"),
        ([1], "not_a_number"),
        *[(cell, "infinite_value") for cell in (math.inf, "-inf", "1e999", 10**400)],
        ("5%", "mixed_units"),
        ("1,234", "ambiguous_number"),
    ],
)
@pytest.mark.parametrize("first", ["1.5", "2.5e0"])
def test_a_bad_cell_is_named(from_json, refusal, first, cell, code):
    table = from_json({"ok": [1, 2, 3], "x": [first, "2.5", cell]})
    for detail in refusal(code, table.numbers, "x"), refusal(code, table.matrix, ["ok", "x"]):
        assert "Column 'x'" in detail
        assert "row 3" in detail
    assert table.numbers("ok").tolist() == [1, 2, 3]


def test_a_typed_infinity_is_named_in_a_matrix(from_json, refusal):
    table = from_json({"x": [1.0, 2.0], "y": [1.0, -math.inf]})
    assert "'y' has -inf in row 2" in refusal("infinite_value", table.matrix, ["x", "y"])


def test_many_long_bad_cells_get_a_short_message(from_json, refusal):
    assert len(refusal("not_a_number", from_json({"x": ["z" * 999] * 100_000}).numbers, "x")) < 300


def test_the_decimal_option_settles_a_doubtful_column(from_json, refusal):
    data = {"x": ["1,234", "987"]}
    assert "reading.decimal" in refusal("ambiguous_number", from_json(data).numbers, "x")
    assert from_json(data, decimal=".").numbers("x").tolist() == [1234, 987]
    assert from_json(data, decimal=",").numbers("x").tolist() == [1.234, 987]
    refusal("not_a_number", from_json({"x": ["1.5"]}, decimal=",").numbers, "x")


def test_an_unused_column_never_turns_a_point_into_thousands(from_json, refusal):
    table = from_json({"x": ["1.234", "2.500"], "codes": ["1,2", "3,4"]})
    refusal("ambiguous_number", table.numbers, "x")


def test_stated_gap_marks_hold_for_typed_cells_too(from_json):
    data = {"typed": [1, -999.0], "text": ["1", "-999.0"], "dash": ["1", "-"]}
    table = from_json(data, missing_values=["-999", "-"])
    assert_array_equal(table.matrix(list(data)), [[1, 1, 1], [NAN] * 3])
    assert [table.labels(name).codes.tolist() for name in data] == [[0, -1]] * 3
    assert_array_equal(table.timeline("typed").keys, [1, NAN])


@given(
    st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=8),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
    st.integers(0, 4),
)
def test_a_formatted_number_is_read_rightly_or_refused(from_json, units, marks, places):
    values = [float(f"{unit}e-{places}") for unit in units]
    style = str.maketrans({",": marks[0], ".": marks[1]})
    data = {"x": [f"{value:,.{places}f}".translate(style) for value in values]}
    assert from_json(data, decimal=marks[1]).numbers("x").tolist() == values
    # JSON's own decimal mark is the point, so there a lone 1.234 is taken at its word.
    if (marks[0], places) != (".", 0):
        with contextlib.suppress(InputError):
            assert from_json(data).numbers("x").tolist() == values


@pytest.mark.parametrize(
    ("cells", "levels", "codes"),
    [
        ([10, 2, 1, 1.0, "1", "1.0", None, NAN], ["1", "2", "10"], [2, 1, 0, 0, 0, 0, -1, -1]),
        ([True, False, "TRUE"], ["false", "true"], [1, 0, 1]),
        (["007", "7", "1.10", "1.1"], ["1.1", "1.10", "007", "7"], [2, 3, 1, 0]),
        ([2**63 + 1, 2**63], [str(2**63), str(2**63 + 1)], [1, 0]),
        (["10,5", "2,5", "1,0"], ["1", "2.5", "10.5"], [2, 1, 0]),
        ([" é b", "e\u0301\u00a0b", "é  b\u200b", "ａ"], ["a", "é b"], [1, 1, 1, 0]),
        (["yes", "no", "NA", "None", ""], ["no", "yes"], [1, 0, -1, -1, -1]),
        (["None", "Low", "NA", "#N/A"], ["Low", "None"], [1, 0, -1, -1]),
        (["Na", "K"], ["K", "Na"], [1, 0]),
        (["Male", "male", "male", "female"], ["female", "male"], [1, 1, 1, 0]),
    ],
)
def test_labels(from_json, cells, levels, codes):
    labels = from_json({"x": cells}).labels("x")
    assert (labels.levels, labels.codes.tolist()) == (levels, codes)


@pytest.mark.parametrize(
    ("cells", "option", "setting", "levels"),
    [
        (["EU", "NA", "APAC"], "missing_values", [], ["APAC", "EU", "NA"]),
        (["EU", "NA", "APAC"], "missing_values", ["NA"], ["APAC", "EU"]),
        (["1", "none", "2"], "missing_values", [], ["1", "2", "none"]),
        (["AA", "Aa", "aa"], "label_case", "distinguish", ["AA", "Aa", "aa"]),
        (["East", "east", "east", "West", "Hub"], "label_case", "ignore", ["Hub", "West", "east"]),
    ],
)
def test_a_doubtful_label_names_its_option(from_json, refusal, cells, option, setting, levels):
    detail = refusal("ambiguous_label", from_json({"x": cells}).labels, "x")
    assert f"reading.{option}" in detail
    assert "row 2" in detail
    assert from_json({"x": cells}, **{option: setting}).labels("x").levels == levels


@pytest.mark.parametrize("cell", [[1], {"a": 1}, math.inf, "#REF!"])
def test_what_is_no_label_is_refused(from_json, refusal, cell):
    assert "row 2" in refusal("not_a_label", from_json({"x": ["a", cell]}).labels, "x")


@often_answered
@given(
    st.lists(
        st.none() | st.floats() | st.integers() | st.text("0129.,-/:%() eqwTZ", max_size=12),
        min_size=1,
        max_size=4,
    )
)
def test_any_column_is_converted_or_refused(from_json, cells):
    table = from_json({"x": cells})
    assert table.looks_like_dates("x") in (True, False)
    for convert in (
        table.numbers,
        lambda name: table.timeline(name).keys,
        lambda name: table.labels(name).codes,
    ):
        with contextlib.suppress(InputError):
            converted = answered(convert("x"))
            assert len(converted) == len(cells)
            assert not np.isinf(converted).any()
