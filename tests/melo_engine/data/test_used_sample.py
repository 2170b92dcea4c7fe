"""A result accounts for every row that was read."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from melo_engine import Means, Options, Regression, Summary, Target, UsedSample, estimate_ratio
from tests.support.estimates import run

SLOPE = [Target("slope", "x")]


def series(n_rows=40):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n_rows)
    return {"x": x, "y": x + rng.normal(size=n_rows), "year": np.arange(1980, 1980 + n_rows)}


def test_each_row_is_counted_under_its_first_cause():
    data = series() | {"w": np.ones(40), "shop": np.arange(40) // 5}
    data["y"][[0, 7, 8]] = np.nan
    data["w"][[8, 20, 39]] = 0
    data["shop"][12] = 99
    result = estimate_ratio(
        Regression({name: values[::-1] for name, values in data.items()}, "y", ["x", "lag(x, 2)"]),
        targets=SLOPE,
        time_column="year",
        weights="w",
        absorb=["shop"],
    )
    dropped = {"lags": 2, "gaps": 2, "zero_weights": 2, "singletons": 1}
    assert result.sample == UsedSample(40, 33, dropped, "1982", "2018")
    sentence = "Used 33 of 40 rows, from 1982 to 2018. Dropped 2 for lags, 2 for gaps, 2 for zero"
    assert sentence in result.summary()
    assert sentence in result._repr_html_()


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d/%m/%Y", "%y%m%d", "%b %d, %Y"])
def test_dates_come_back_in_one_notation(spelling):
    data = series() | {"day": list(pd.date_range("2021-01-20", periods=40).strftime(spelling))}
    used = estimate_ratio(Regression(data, "y", ["x"]), targets=SLOPE, time_column="day").sample
    assert (used.first, used.last) == ("2021-01-20", "2021-02-28")


@seed(0)
@settings(max_examples=15)
@given(*[st.sets(st.integers(0, 39), max_size=12)] * 2)
def test_rows_are_counted_and_not_their_frequencies(gaps, zeros):
    data = series() | {"w": np.full(40, 3.0)}
    data["x"][list(gaps)], data["w"][list(zeros)] = np.nan, 0
    result = estimate_ratio(
        Means(data, ["x"]), targets=SLOPE, weights="w", weights_kind="frequency"
    )
    used = result.sample
    assert used.rows_used == 40 - len(gaps | zeros) == result.n_obs / 3
    assert used.rows_read == used.rows_used + sum(used.dropped.values())
    assert used.dropped.get("gaps", 0) == len(gaps)


def test_a_row_of_trials_counts_once():
    data = {"x": [1, 2, 3, 4, 5, 6], "n": [20, 0, 20, 20, 20, 20], "y": [2, 0, 8, None, 15, 20]}
    result = run(
        {"model": "probit", "data": data, "outcome": "y", "trials": "n", "regressors": ["x"]}
    )
    assert result["n_obs"] == 80
    assert result["sample"] == {
        "rows_read": 6,
        "rows_used": 4,
        "dropped": {"gaps": 1, "zero_trials": 1},
        "first": None,
        "last": None,
    }


@pytest.mark.parametrize("method", ["analytic", "sampler"])
def test_there_is_no_sample_without_rows(method):
    summary = Summary({"x": 2.0}, [[0.1]])
    result = estimate_ratio(summary, targets=SLOPE, options=Options(method=method))
    assert result.sample is None
    assert "Used" not in result.summary()
