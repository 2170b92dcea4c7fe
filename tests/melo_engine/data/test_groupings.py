"""Combinations of columns in `absorb` and `cluster`, against a stored column of them."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.support.data import market, returns
from tests.support.estimates import fault, iv_system, numbers, portfolio, refused, run


def test_effects_of_state_by_year():
    assert run(fault("absorb_interaction"))["estimates"][0]["estimate"] == approx(0.966, abs=5e-4)


@pytest.mark.parametrize("role", ["absorb", "cluster"])
@pytest.mark.parametrize("parts", [["a", "b"], ["c", "a", "b"]])
def test_a_combination_equals_a_stored_column(role, parts):
    rng, data = np.random.default_rng(0), market()
    data = data.assign(
        a=rng.choice(["1", "11"], 200), b=rng.choice([1, 11, 2], 200), c=data.town % 3
    )
    data["stored"] = [str(row) for row in data[parts].to_numpy()]
    data = data.astype({"a": object, "stored": object})
    data.loc[5, ["a", "stored"]] = None
    errors = {"standard_errors": "cluster"} if role == "cluster" else {}
    ours, stored = (
        run(iv_system(data, **{role: [name]}, **errors)) for name in (":".join(parts), "stored")
    )
    assert numbers(ours) == approx(numbers(stored))
    assert ours["n_obs"] == 199 and "gap in 'a'" in ours["warnings"][0]["message"]


def test_a_column_of_that_name_wins():
    data = market().assign(a=1, b=2, **{"a:b": lambda d: d.town})
    named, town = (run(iv_system(data, absorb=[name])) for name in ("a:b", "town"))
    assert numbers(named) == approx(numbers(town))


@pytest.mark.parametrize(
    ("absorb", "code", "words"),
    [
        (["town:tonw"], "unknown_column", "no column 'tonw'"),
        (["town:"], "invalid_request", "2 to 5 columns"),
        (["town:town"], "duplicate_role", "'town'"),
        (["town:w", "w:town"], "duplicate_role", "once in `absorb`"),
    ],
)
def test_a_faulty_combination_is_refused(absorb, code, words):
    assert words in refused(code, iv_system(market(), absorb=absorb))


@pytest.mark.parametrize("is_long", [False, True])
def test_a_portfolio_clusters_on_a_combination(is_long):
    dates = pd.date_range("2010-01-31", periods=120, freq="ME")
    data = returns().assign(date=dates.strftime("%Y-%m-%d"))
    fields = {"standard_errors": "cluster", "date_column": "date"}
    if is_long:
        data = data.melt("date")
        dates = pd.DatetimeIndex(data.date)
        fields |= {"asset_column": "variable", "value_column": "value"}
    ours = portfolio(data.assign(year=dates.year, q=dates.quarter), cluster="year:q", **fields)
    stored = portfolio(data.assign(q=4 * dates.year + dates.quarter), cluster="q", **fields)
    assert numbers(run(ours)) == approx(numbers(run(stored)))
