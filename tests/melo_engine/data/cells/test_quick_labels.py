"""Typed columns give the labels that the same cells give one at a time."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from melo_engine import InputError
from melo_engine.data.cells.column import Reading
from melo_engine.data.frames import table_of
from melo_engine.data.table import Table

NUMBERS = st.integers(-5, 12) | st.sampled_from([10**15, 1e300, 0.5, -0.0, np.nan, np.inf])
TEXTS = st.sampled_from(["a", " a", "A", "yes", "Yes", "no", "NA", "EU", "", "1", "1.0", None])


def outcome(table):
    try:
        labels = table.labels("g")
    except InputError as error:
        return error.code, str(error)
    return labels.codes.tolist(), labels.levels


def agree(series, cells):
    one_at_a_time = Table(["g"], len(cells), lambda _: cells, Reading())
    return outcome(table_of(series.to_frame("g"), Reading())) == outcome(one_at_a_time)


@settings(max_examples=60)
@given(st.lists(NUMBERS, min_size=1, max_size=8))
def test_numbers(cells):
    series = pd.Series(cells)
    assert agree(series, series.tolist())


@settings(max_examples=60)
@given(st.lists(TEXTS, min_size=1, max_size=8), st.sampled_from(["category", "string[pyarrow]"]))
def test_texts(cells, kind):
    assert agree(pd.Series(cells, dtype=kind), cells)
