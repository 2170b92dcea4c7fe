"""A request is declared once, so Python and HTTP judge its fields alike."""

import copy
import dataclasses
import inspect
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import melo_engine
from melo_engine import (
    Account,
    Bounds,
    Draws,
    InputError,
    Keywords,
    Means,
    Moments,
    Regression,
    Summary,
    estimate_portfolio,
    estimate_production,
    estimate_ratio,
)
from melo_engine.models import request_paths
from melo_service.models import MODELS
from melo_service.problems import Problem
from melo_service.schemas.requests import validate_request
from tests.support.data import market, refusal, returns
from tests.support.estimates import refused

ROWS = market(rows=40).assign(won=lambda frame: (frame.y > frame.y.median()) * 1).to_dict("list")
RETURNS = returns(periods=40, assets=2).to_dict("list")
MOMENTS = {"assets": ["A0", "A1"], "mean": [0.01, 0.02], "covariance": [[0.002, 0], [0, 0.003]]}
TARGETS = [{"name": "r", "numerator": "x1", "denominator": "w"}]
PRODUCTION = {"output": "y", "input": "x1", "output_price": 2, "input_price": 0.5}
REQUESTS = {
    "probit": {"model": "probit", "data": ROWS, "outcome": "won", "regressors": ["w"], "prior": {}},
    "production": {"model": "quadratic_production", "data": ROWS, **PRODUCTION}
    | {"sampler": {}, "reading": {}},
    "iv_system": {
        "model": "iv_system",
        "data": ROWS,
        "equations": [{"outcome": "y", "endogenous": ["x1"]}],
        "instruments": ["z1"],
    },
    "portfolio": {
        "model": "portfolio",
        "data": RETURNS,
        "bounds": {"lower": 0},
        "groups": [{"assets": ["A0"], "upper": 0.9}],
        "prior": {},
        "accounts": [{"holdings": {"A0": 100}}],
        "trading": {},
        "backtest": {"window": 36},
    },
    "moments": {"model": "portfolio", "moments": MOMENTS | {"n_obs": 60}},
    "regression": {
        "model": "ratio",
        "data": ROWS,
        "regression": {"outcome": "y", "regressors": ["x1", "w"]},
        "targets": TARGETS,
    },
    "means": {
        "model": "ratio",
        "data": ROWS,
        "means": {"columns": ["x1", "w"]},
        "targets": TARGETS,
    },
    "summary": {
        "model": "ratio",
        "summary": {"estimates": {"x1": 1, "w": 2}, "std_errors": {"x1": 0.1, "w": 0.1}},
        "targets": TARGETS,
    },
    "draws": {"model": "ratio", "draws": {"x1": ROWS["x1"], "w": ROWS["w"]}, "targets": TARGETS},
}
FUNCTIONS = {
    name: getattr(melo_engine, f"estimate_{name.split('quadratic_')[-1]}") for name in MODELS
}
SOURCES = {"moments": Moments, "regression": Regression, "means": Means, "summary": Summary}
ODD_VALUES = [-12, 0, 1.5, "Logit", [{}], {"A0": [1]}]
# What Python has always taken besides: one name for a list, and arrays, whose cells are data.
TAKE_ONE_NAME = {"absorb", "categorical", "columns"}
ONCE_TAKEN = [("periods_per_year", 0), ("hac_lags", 1.5)]
TAKE_ARRAYS = {"mean", "variance", "covariance", "risk_free_per_period"}


def in_python(request):
    fields = dict(request)
    function, data = FUNCTIONS[fields.pop("model")], fields.pop("data", None)
    for name in fields.keys() & SOURCES.keys():
        data = SOURCES[name](*[] if data is None else [data], **fields.pop(name))
    return function(Draws(fields.pop("draws")) if "draws" in fields else data, **fields)


def changed(request, path, value):
    """None if the request lacks the part that has the field."""
    request = {k: v if k in ("data", "draws") else copy.deepcopy(v) for k, v in request.items()}
    *parents, name = path.split(".")
    part = request
    for parent in parents:
        if (part := part.get(parent.removesuffix("[]"))) is None:
            return None
        part = part[0] if isinstance(part, list) else part
    part[name] = value
    return request


def schema_refuses(request):
    try:
        validate_request(request)
    except Problem:
        return True
    return False


@pytest.mark.filterwarnings("error::DeprecationWarning")
@pytest.mark.parametrize("name", REQUESTS)
def test_a_value_that_the_schema_refuses_gets_the_same_code_in_python(name):
    valid, compared = REQUESTS[name], 0
    assert in_python(valid).estimates and not schema_refuses(valid)
    for path in set(request_paths(MODELS[valid["model"]].request.declared_by)) - SOURCES.keys():
        field = path.rpartition(".")[2]
        for value in ODD_VALUES:
            is_taken = (field in TAKE_ONE_NAME and isinstance(value, str)) or (
                field in TAKE_ARRAYS and isinstance(value, list)
            )
            request = changed(valid, path, value)
            if request and not is_taken and schema_refuses(request):
                with pytest.raises((InputError, DeprecationWarning)) as caught:
                    in_python(request)
                if caught.type is DeprecationWarning:
                    assert isinstance(value, dict) or (field, value) in ONCE_TAKEN, path
                    continue
                assert caught.value.code == "invalid_request", (path, value)
                assert field in str(caught.value) or "risk-free" in str(caught.value), (path, value)
                compared += 1
    assert compared > 50


@pytest.mark.parametrize(
    ("name", "path", "value", "cause"),
    [
        ("regression", "regression.family", "Logit", "`regression.family`: should be 'linear'"),
        ("regression", "regression.regressors", "x1", "should be a valid list"),
        ("portfolio", "periods_per_year", -12, "`periods_per_year`: should be greater than 0"),
        ("portfolio", "bounds.lower", {"A0": "x"}, "`bounds.lower.A0`: should be a valid number"),
        ("moments", "data_kind", "percent_returns", "`data_kind` does not go with `moments`"),
        ("moments", "risk_free_per_period", "rate", "is a number"),
        ("summary", "standard_errors", "robust", "need rows of data"),
        ("draws", "standard_errors", "hac", "need rows of data"),
        ("iv_system", "hac_lags", 2, "`hac_lags` goes with"),
        ("iv_system", "standard_errors", "cluster", "go together"),
        ("portfolio", "trades", {}, "try `trading`"),
        ("portfolio", "bounds.min", 0, "`bounds.min`: this model has no such field; try `lower`"),
        ("portfolio", "max_turnover", 0.2, "it belongs in `trading`"),
        ("portfolio", "maxturnover", 0.2, "try `trading.max_turnover`"),
        ("portfolio", "trading.periods_per_year", 12, "it belongs at the top level"),
        ("portfolio", "accounts[].csh", 5, "`accounts[0].csh`: this model has no such field; try"),
        ("production", "seed", 1, "it belongs in `sampler`"),
        ("production", "sampler.drws", 50, "try `draws`"),
        ("production", "reading.decimals", ",", "try `decimal`"),
        ("iv_system", "outcome", "y", "it belongs in `equations[]`"),
        ("probit", "data_kind", "prices", "`data_kind`: this model has no such field"),
    ],
)
def test_a_refusal_says_the_same_both_ways(name, path, value, cause):
    request = changed(REQUESTS[name], path, value)
    assert cause in refused("invalid_request", request)
    assert cause in refusal("invalid_request", in_python, request)


@pytest.mark.parametrize(
    ("name", "path", "value"),
    [
        ("production", "sampler.algorithm", "gibbs"),
        ("production", "sampler.burn_in", 10),
        ("moments", "date_column", "month"),
        ("regression", "regression.event", 1),
        ("means", "intercept", False),
    ],
)
def test_python_warns_of_a_needless_field_that_it_once_took(name, path, value):
    request, field = changed(REQUESTS[name], path, value), path.rpartition(".")[2]
    assert field in refused("invalid_request", request)
    with pytest.warns(DeprecationWarning, match=field) as caught:
        assert in_python(request) == in_python(REQUESTS[name])
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("name", "path", "value", "meant"),
    [
        ("regression", "regression.intercept", None, False),
        ("regression", "regression.regressors", {"x1": 0, "w": 0}, ["x1", "w"]),
        ("regression", "include_covariance", None, False),
        ("production", "controls", "w", ["w"]),
        ("production", "mean_deviation", 1.0, True),
        ("production", "output_price", np.array([3.0]), 3.0),
        ("production", "sampler", False, None),
        ("production", "reading.missing_values", "?", ["?"]),
        ("iv_system", "equations[].name", "", None),
        ("portfolio", "backtest", False, None),
        ("portfolio", "periods_per_year", 0, None),
        ("portfolio", "date_column", "", None),
        ("portfolio", "accounts[].holdings", {"A0": "100.50"}, {"A0": 100.5}),
        ("portfolio", "accounts[].cash", "7", 7),
        ("moments", "assets", [], None),
    ],
)
def test_python_warns_of_an_odd_form_that_it_once_took(name, path, value, meant):
    with pytest.warns(DeprecationWarning, match=path.rpartition(".")[2]) as caught:
        found = in_python(changed(REQUESTS[name], path, value))
    assert (
        found.estimates == (expected := in_python(changed(REQUESTS[name], path, meant))).estimates
    )
    assert getattr(found, "accounts", None) == getattr(expected, "accounts", None)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("seed", [np.random.default_rng(1), np.random.SeedSequence(1), 2**100])
def test_a_seed_of_numpys_becomes_one_that_repeats_the_result(seed):
    request = REQUESTS["regression"] | {"method": "sampler"}
    with pytest.warns(DeprecationWarning, match="seed"):
        found = in_python(request | {"sampler": {"seed": seed, "draws": 50}})
    assert found == in_python(request | {"sampler": {"seed": found.settings.seed, "draws": 50}})


def test_a_fractional_bandwidth_lies_between_its_neighbours():
    def std_error(lags):
        request = REQUESTS["regression"] | {"standard_errors": "hac", "hac_lags": lags}
        return in_python(request).estimates[0].std_error

    with pytest.warns(DeprecationWarning, match="hac_lags"):
        between = std_error(1.5)
    assert (between - std_error(1)) * (std_error(2) - between) > 0


@pytest.mark.parametrize("path", ["assets", "cluster", "weights", "max_gross_leverage"])
@pytest.mark.parametrize("blank", ["", [], False])
def test_a_blank_that_would_change_the_answer_is_refused(path, blank):
    refusal("invalid_request", in_python, changed(REQUESTS["portfolio"], path, blank))


def test_an_unknown_keyword_is_still_a_type_error():
    with pytest.raises(TypeError, match="try `bounds`"):
        estimate_portfolio(RETURNS, bound={"lower": 0})


def test_a_part_may_be_a_frames_row_and_a_flag_numpys():
    request = REQUESTS["regression"]
    rows = [row for _, row in pd.DataFrame(TARGETS).iterrows()]
    assert in_python(request | {"targets": rows}) == in_python(request)
    assert in_python(REQUESTS["probit"] | {"intercept": np.True_}) == in_python(REQUESTS["probit"])


@pytest.mark.parametrize("name", MODELS)
def test_a_function_lists_every_field_of_its_model(name):
    listed = {*inspect.signature(FUNCTIONS[name]).parameters, *Keywords.__annotations__}
    in_the_source = {"model", "data", "draws", *SOURCES, *["intercept"] * (name == "ratio")}
    assert MODELS[name].request.model_fields.keys() - in_the_source <= listed


def test_python_may_write_a_value_in_its_own_ways():
    plain = {"bounds": {"upper": {"A0": 0.5}}, "periods_per_year": 12, "assets": ["A0", "A1"]}
    own = {
        "bounds": Bounds(-np.inf, pd.Series({"A0": np.float32(0.5), "A1": np.inf})),
        "periods_per_year": np.int64(12),
        "assets": np.array(["A0", "A1"]),
    }
    expected = estimate_portfolio(RETURNS, **plain, accounts=[{"holdings": {"A0": 5}}])
    found = estimate_portfolio(RETURNS, **own, accounts=(Account({"A0": Decimal(5)}, name=7),))
    assert found.weights == expected.weights
    assert found.accounts[0] == dataclasses.replace(expected.accounts[0], name=7)

    numbered = {0: ROWS["y"], 1: ROWS["x1"], 2: ROWS["w"]}
    by_number = estimate_production(
        numbered, **PRODUCTION | {"output": 0, "input": 1}, controls=(2,)
    )
    by_name = estimate_production(ROWS, **PRODUCTION, controls=pd.Index(["w"]))
    assert by_number.estimates == by_name.estimates


@pytest.mark.parametrize("gap", [None, np.nan])
def test_a_gap_among_bounds_is_no_limit(gap):
    bounds = Bounds({"A0": gap, "A1": 0}, {"A0": 0.5, "A1": gap})
    found = estimate_portfolio(RETURNS, bounds=bounds, groups=[{"assets": ["A1"], "upper": gap}])
    assert (
        found.weights == estimate_portfolio(RETURNS, bounds=Bounds({"A1": 0}, {"A0": 0.5})).weights
    )


def test_a_check_leaves_the_callers_parts_as_they_were():
    source = Regression(ROWS, "y", ("x1", "w"))
    before = pickle.dumps(source)
    estimate_ratio(source, targets=TARGETS)
    assert pickle.dumps(source) == before
    with pytest.raises(dataclasses.FrozenInstanceError):
        source.family = "logit"
