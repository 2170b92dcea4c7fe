"""A frame from Python gives what the same request gives the service."""

import doctest
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import melo_engine
from melo_engine import (
    InputError,
    Options,
    Regression,
    estimate_iv_system,
    estimate_portfolio,
    estimate_probit,
    estimate_production,
    estimate_ratio,
)
from melo_engine.models.iv_system import IvSystem
from melo_service import estimation
from melo_service.limits import Limits
from melo_service.problems import Problem
from tests.support.data import codes, market, refusal, returns
from tests.support.estimates import body, iv_system, run
from tests.support.properties import answered, often_answered

FRAMES = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
    "series": dict,
    "lists": lambda frame: as_json(frame),
}
EQUATIONS = [{"outcome": "y", "endogenous": ["x1"], "exogenous": ["site", "log(w + 9)"]}]
TARGETS = [{"name": "r", "numerator": "x1", "denominator": "site[north]"}]
PRICES = {"output_price": 2, "input_price": 0.5}
REQUESTS = {
    "iv_system": (estimate_iv_system, {"equations": EQUATIONS, "instruments": ["z1", "z2^2"]}),
    "quadratic_production": (
        estimate_production,
        {"output": "y", "input": "x1", "controls": ["site", "w"], **PRICES},
    ),
    "probit": (
        estimate_probit,
        {
            "outcome": "bought",
            "event": "yes",
            "regressors": ["w", "w^2", "site"],
            "at": [{"site": "north"}, {"w": 1}],
        },
    ),
    "ratio": (
        lambda data, regression, **rest: estimate_ratio(Regression(data, **regression), **rest),
        {"regression": {"outcome": "y", "regressors": ["x1", "site"]}, "targets": TARGETS},
    ),
}


def as_json(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def outcome(call):
    try:
        result = call()
    except (InputError, Problem) as error:
        return error.code, str(error)
    return result if isinstance(result, dict) else result.to_dict()


def with_gaps(frame, columns, count, rng):
    for column in rng.choice(columns, count):
        frame.loc[rng.integers(len(frame)), column] = None
    return frame


def prices(seed=0, periods=80):
    frame = 100 * (1 + returns(seed, periods, assets=3, premium=0.01)).cumprod()
    return frame.set_index(pd.date_range("2015-01-01", periods=periods, freq="MS"))


common = {
    "seed": st.integers(0, 99),
    "gaps": st.integers(0, 4),
    "kind": st.sampled_from(sorted(FRAMES)),
    "missing": st.sampled_from(["drop", "drop", "error"]),
    "errors": st.sampled_from(["classical", "robust", "cluster"]),
    "method": st.sampled_from(["analytic", "sampler"]),
}


def shared_fields(missing, errors, method):
    fields = {"missing": missing, "standard_errors": errors, "method": method}
    return fields | {"cluster": "town" if errors == "cluster" else None, "sampler": {"draws": 64}}


@often_answered
@settings(max_examples=80)
@given(model=st.sampled_from(sorted(REQUESTS)), **common)
def test_a_regression_is_the_services(model, seed, gaps, kind, missing, errors, method):
    rng, frame = np.random.default_rng(seed), market(seed, rows=90)
    frame["site"] = pd.Categorical(rng.choice(["east", "north", "west"], 90))
    frame["bought"] = np.where(frame.w + rng.normal(size=90) > 0, "yes", "no")
    frame = with_gaps(frame, ["y", "w", "site", "bought", "town"], gaps, rng)
    function, fields = REQUESTS[model]
    fields = fields | shared_fields(missing, errors, method) | {"categorical": ["site"]}
    served = outcome(lambda: run({"model": model, "data": as_json(frame), **fields}))
    assert outcome(lambda: answered(function(FRAMES[kind](frame), **fields))) == served


@often_answered
@settings(max_examples=40)
@given(split=st.booleans(), **common)
def test_prices_are_the_services(split, seed, gaps, kind, missing, errors, method):
    rng = np.random.default_rng(seed)
    frame = prices(seed).reset_index(names="date").assign(town=np.arange(80) // 4, rate=0.001)
    frame.loc[50:, "A1"] /= 4 if split else 1
    frame = with_gaps(frame.sample(frac=1, random_state=seed, ignore_index=True), ["A0"], gaps, rng)
    fields = shared_fields(missing, errors, method) | {
        "assets": ["A2", "A0", "A1"],
        "data_kind": "prices",
        "date_column": "date",
        "risk_free_per_period": "rate",
        "bounds": {"lower": 0},
    }
    data = as_json(frame.assign(date=frame.date.astype(str)))
    served = outcome(lambda: run({"model": "portfolio", "data": data, **fields}))
    assert outcome(lambda: answered(estimate_portfolio(FRAMES[kind](frame), **fields))) == served


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame[::-1],
        lambda frame: frame.rename_axis("Date").sample(frac=1, random_state=0),
        lambda frame: frame.to_period("M")[::-1],
        lambda frame: frame.tz_localize("Asia/Tokyo"),
        lambda frame: frame.set_index(frame.index.strftime("%Y-%m-%d"))[::-1],
    ],
)
def test_a_date_index_orders_the_prices_and_dates_the_warnings(change):
    frame = prices()
    expected = estimate_portfolio(frame.pct_change()[1:].to_numpy(), assets=frame.columns)
    result = estimate_portfolio(change(frame), data_kind="prices")
    assert result.weights == pytest.approx(expected.weights) and not result.warnings
    frame.loc["2019-03-01":, "A1"] /= 10
    assert " 2019-0" in estimate_portfolio(change(frame), data_kind="prices").warnings[0].message


def test_what_needs_no_frame_library_keeps_working():
    table = returns(assets=3)
    weights = list(estimate_portfolio(table).weights.values())
    numbered = estimate_portfolio(pd.DataFrame(table.to_numpy()), bounds={"upper": {0: 1.0}})
    assert numbered.weights == pytest.approx(dict(enumerate(weights)))
    renamed = estimate_portfolio(table, assets=["x", "y", "z"], risk_free_per_period=np.zeros(120))
    assert renamed.weights == pytest.approx(dict(zip("xyz", weights, strict=True)))
    repeated = prices().pct_change()[1:].rename_axis("date").sample(frac=1, replace=True)
    assert estimate_portfolio(repeated).n_obs == 79

    data = market()
    equations = [{"outcome": "y", "endogenous": ["x1"]}]
    named = estimate_iv_system(data, equations=equations, instruments=["z1"], cluster="town")
    apart = estimate_iv_system(
        {"note": [1, 2], "y": data.y, "x1": list(data.x1), 7: data.z1.to_numpy()},
        equations=equations,
        instruments=[7],
        options=Options(standard_errors="cluster", clusters=data.town.astype(str)),
    )
    assert apart.estimates[0].std_error == pytest.approx(named.estimates[0].std_error)


def test_the_callers_arrays_are_left_alone():
    data = {name: column.to_numpy().copy() for name, column in market().items()}
    data["y"][3] = -999
    fields = {"output": "y", "input": "x1", "reading": {"missing_values": ["-999"]}, **PRICES}
    assert "rows_dropped" in codes(estimate_production(data, **fields))
    assert data["y"][3] == -999


@pytest.mark.parametrize(
    ("data", "fields", "code", "cause"),
    [
        (np.zeros((9, 2)), {}, "invalid_data", "ndarray"),
        ({"y": [1, 2, 3], "x1": [1, 2]}, {}, "ragged_columns", "'x1'"),
        (market(), {"missing": "fill"}, "invalid_request", "missing"),
        (market(), {"standard_errors": "cluster"}, "invalid_request", "cluster"),
        (market(), {"reading": {"sheet": 1}}, "invalid_request", "sheet"),
    ],
)
def test_a_mistaken_call_names_its_cause(data, fields, code, cause):
    roles = {"output": "y", "input": "x1", **PRICES}
    assert cause in refusal(code, estimate_production, data, **roles, **fields)


@pytest.mark.parametrize("is_dear", [False, True])
def test_only_a_cheap_queued_job_is_fitted_twice(monkeypatch, is_dear):
    fits, fit = [], IvSystem.fit
    monkeypatch.setattr(IvSystem, "fit", lambda *given: fits.append(1) or fit(*given))
    if is_dear:
        for kind in ("REPEATED", "SCREENED", "UNSCREENED"):
            monkeypatch.setattr(estimation, f"LONGEST_{kind}_FIT_SECONDS", 0)
    request = iv_system(market())
    estimate_iv_system(market(), equations=request["equations"], instruments=["z1", "z2"])
    assert len(fits) == 1
    on_the_command_line = estimation.prepare(body(request), Limits()).result()
    assert len(fits) == 2
    assert run(request) == on_the_command_line.to_dict()
    assert len(fits) == (3 if is_dear else 4)


def test_a_dearer_job_is_screened_for_faults_on_some_of_its_rows(monkeypatch):
    rows, fit = [], IvSystem.fit
    monkeypatch.setattr(IvSystem, "fit", lambda *given: rows.append(given[1].n_rows) or fit(*given))
    monkeypatch.setattr(estimation, "LONGEST_REPEATED_FIT_SECONDS", 0)
    data = market(rows=1000)
    estimation.prepare(body(iv_system(data)), Limits())
    assert rows == [100]
    with pytest.raises(Problem) as caught:
        estimation.prepare(body(iv_system(data.assign(z2=2 * data.z1))), Limits())
    assert caught.value.code == "collinear_columns"
    # This instrument varies only in rows that the screen passes over.
    rare = data.assign(z2=data.z2.where(data.index % 50 == 30, 0))
    assert run(iv_system(rare))["n_obs"] == 1000


@pytest.mark.parametrize("name", [n for n in melo_engine.__all__ if n.startswith("estimate_")])
def test_the_example_in_the_docstring(name):
    function = getattr(melo_engine, name)
    scope = {each: getattr(melo_engine, each) for each in melo_engine.__all__}
    scope |= vars(sys.modules[function.__module__])
    (example,) = doctest.DocTestFinder().find(function, globs=scope)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
