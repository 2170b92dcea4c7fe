import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from melo_service.limits import Limits
from melo_service.problems import Problem
from melo_service.readers import json_columns, json_text
from melo_service.readers.json_text import parse_json

pytest.importorskip("simdjson")

LIMITS = Limits.model_construct()
ODD_CELLS = ["null", "true", "NaN", "-Infinity", "1e999", "01", "1.", "", " ", "{}", "[0.5]", '"]"']
ODD_CELLS += ["9007199254740993", "1" * 30, "0.1" + "3" * 30, "2.4703282292062328e-324", "1E+2"]
NUMBERS = st.floats(-1e6, 1e6).map(repr) | st.integers(-9, 9).map(str)
CELLS = st.lists(NUMBERS, max_size=8) | st.lists(NUMBERS | st.sampled_from(ODD_CELLS), max_size=5)
LISTS = CELLS.map(lambda cells: f"[{','.join(cells)}]")
FORMS = [
    '{"data": {"a": %s, "b": %s}}',
    '{"data": {"a": %s, "a": %s}}',
    '{"data": {"a": %s}, "mean": %s}',
    '{"data": {"a": %s, "b": "%s"}}',
    '{"data": {"a": %s, "b": "\\%s}}',
    '{"data": {"a": %s, "b": "\\u0000"}, "mean": %s}',
    '{"data": {"a": %s, %s: 1}}',
    '{"data": {"index": %s, "data": [%s]}}',
    "[%s, %s]",
]


def outcome(body, **options):
    try:
        document = parse_json(body, LIMITS, **options)
    except Problem as problem:
        return problem.document()
    # A whole number equals its float exactly, or the array has altered it.
    return json.loads(json.dumps(document, default=np.ndarray.tolist), parse_constant=str)


@settings(max_examples=300)
@given(st.just(FORMS[0]) | st.sampled_from(FORMS), LISTS, LISTS)
def test_arrays_change_no_value_and_no_refusal(form, first, second):
    body = (form % (first, second)).encode()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_text, "LONG_BODY_BYTES", 0)
        patch.setattr(json_columns, "SHORTEST_LIST_BYTES", 4)
        patch.setattr(json_columns, "PIECE_BYTES", 6)
        assert outcome(body, with_arrays=True) == outcome(body)


def test_only_amounts_become_arrays():
    amounts = np.random.default_rng(0).normal(size=20_000).tolist()
    columns = {
        "amounts": amounts,
        "years": list(range(20_000)),
        "gaps": [*amounts, None],
        "answers": [*amounts, True],
        "ids": [*amounts, 2**53 + 1],
    }
    data = parse_json(json.dumps({"data": columns}).encode(), LIMITS, with_arrays=True)["data"]
    assert data.pop("amounts").tolist() == columns.pop("amounts")
    assert json.dumps(data) == json.dumps(columns)


@pytest.mark.parametrize("filler", ["0.123456789", '"text"'])
def test_nesting_is_limited_in_a_long_body(filler):
    def nested(depth):
        return f"[{f'{filler},' * 20_000}{'[' * (depth - 1)}{']' * depth}".encode()

    assert len(parse_json(nested(LIMITS.max_nesting), LIMITS)) == 20_001
    with pytest.raises(Problem, match="levels of nesting"):
        parse_json(nested(LIMITS.max_nesting + 1), LIMITS)
