"""Columns, dummies, expressions, gaps, outcomes and points in the regression models."""

import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from melo_service.estimation import prepare
from melo_service.limits import Limits
from melo_service.readers.files import read_file
from tests.support.data import choices, market, production_trial
from tests.support.estimates import (
    body,
    iv_system,
    numbers,
    probit,
    production,
    refused,
    run,
    warning_codes,
)

SITES = np.array(["S2", "S1", "S3"])


def with_sites(data):
    data = data.assign(site=SITES[np.arange(len(data)) % 3])
    return data.join(pd.get_dummies(data.site, dtype=float))


def test_a_categorical_column_enters_as_dummies():
    data = with_sites(market())
    result = run(iv_system(data, exogenous=["site", "w"], categorical=["site"]))
    assert numbers(result) == approx(numbers(run(iv_system(data, exogenous=["S2", "S3", "w"]))))
    names = [entry["name"] for entry in result["estimates"]]
    assert names == ["x1", "intercept", "site[S2]", "site[S3]", "w"]


def test_without_an_intercept_every_level_has_a_dummy():
    data, common = with_sites(market()), {"exogenous": ["site"], "categorical": ["site"]}
    result = run(iv_system(data, intercept=False, **common))
    assert [entry["name"] for entry in result["estimates"]][1:] == [
        "site[S1]",
        "site[S2]",
        "site[S3]",
    ]
    assert numbers(result)[:4] == approx(numbers(run(iv_system(data, **common)))[:4])


def test_a_level_that_is_only_in_dropped_rows_gets_no_dummy():
    data = with_sites(production_trial())
    holed = data.assign(weight=data.weight.mask(data.site == "S1"))
    request = production(holed, controls=["site"], categorical=["site"])
    expected = run(production(data[data.site != "S1"], controls=["S3"]))
    assert numbers(run(request)) == approx(numbers(expected))


def test_a_level_with_one_row_may_be_a_typing_error():
    data = with_sites(production_trial())
    data.loc[4, "site"] = "S 2"
    (warning,) = run(production(data, controls=["site"], categorical=["site"]))["warnings"]
    assert (warning["code"], "'site[S 2]'" in warning["message"]) == ("implausible_input", True)


def test_expressions_are_terms_and_a_column_of_that_name_wins():
    data = market().assign(**{"log(w)": lambda d: d.z3, "unit price": lambda d: d.w + 9})
    expected = run(
        iv_system(data.assign(p=np.log(data.w + 9), q=data.w**2), exogenous=["p", "q", "z3"])
    )
    found = run(iv_system(data, exogenous=["log(`unit price`)", "w^2", "log(w)"]))
    assert numbers(found) == approx(numbers(expected))


def test_gaps_drop_rows_with_a_count_only_in_used_columns():
    data = production_trial().assign(notes=[None, "text", [1], {"a": 2}] * 20)
    holed = data.assign(feed=data.feed.mask(data.index < 2), pen=data.pen.mask(data.index == 9))
    clustered = {"standard_errors": "cluster", "cluster": "pen"}
    assert warning_codes(run(production(data))) == []
    result = run(production(holed, **clustered))
    assert numbers(result) == approx(numbers(run(production(data.drop([0, 1, 9]), **clustered))))
    assert (result["n_obs"], warning_codes(result)) == (77, ["rows_dropped"])
    assert "3 of 80 rows have a gap in 'feed', 'pen'" in result["warnings"][0]["message"]
    assert "'feed'; the first is row 1" in refused(
        "missing_values", production(holed, missing="error")
    )


@pytest.mark.parametrize(
    ("labels", "event"),
    [
        ((False, True), None),
        (("FALSE", "TRUE"), None),
        (("0", "1"), None),
        (("no", "yes"), "yes"),
        (("No", "Yes"), "yes"),
        (("survived", "died"), "died"),
        (("intact", "ring  burnt"), "ring  burnt"),
        ((2, 1), 1),
        ((1, 0), 0),
        ((True, False), False),
        ((-1.0, 1.0), "1"),
    ],
)
def test_any_coding_of_the_outcome_is_the_same_as_one_and_zero(labels, event):
    data, few = choices(rows=60), {"sampler": {"draws": 256}}
    coded = data.assign(y=[labels[int(value)] for value in data.y])
    assert numbers(run(probit(coded, event=event, **few))) == numbers(run(probit(data, **few)))


@pytest.mark.parametrize(
    ("labels", "event", "code", "cause"),
    [
        (["no", "yes"], None, "invalid_outcome", "`event`"),
        ([1, 2], None, "invalid_outcome", "`event`"),
        ([-1, 1], None, "invalid_outcome", "`event`"),
        (["no", "yes"], "Y", "invalid_outcome", "never the event 'Y'"),
        (["no", "yes", "maybe"], "yes", "invalid_outcome", "'maybe'"),
        (["yes"], "yes", "constant_column", "'y'"),
        ([0], None, "constant_column", "'y'"),
    ],
)
def test_an_outcome_that_could_be_flipped_is_refused(labels, event, code, cause):
    data = choices(rows=60).assign(y=np.resize(labels, 60))
    assert cause in refused(code, probit(data, event=event))


def test_a_labelled_stata_outcome_of_zero_and_one_needs_no_event():
    data, file = choices(rows=60).astype({"y": int}), io.BytesIO()
    data.to_stata(file, value_labels={"y": {0: "intact", 1: "failed"}})
    limits = Limits()
    estimation = prepare(
        body(probit(None)),
        limits,
        read_table=lambda reading: read_file(file.getvalue(), limits, reading),
    )
    assert estimation.prepared.sample.columns(["y"])[0].tolist() == data.y.tolist()


def test_a_point_carries_into_expressions_and_dummies():
    data = with_sites(choices()).assign(square=lambda d: d.a**2, product=lambda d: d.a * d.b)
    points = [{"a": 0.5, "site": "S3"}, {"site": "S1"}, {"site[S2]": 1}]
    result = run(
        probit(data, regressors=["a", "a^2", "a*b", "site"], categorical=["site"], at=points)
    )
    means = {"square": data.a.mean() ** 2, "product": data.a.mean() * data.b.mean()}
    spelt_out = [
        {"a": 0.5, "square": 0.25, "product": 0.5 * data.b.mean(), "S2": 0, "S3": 1},
        {**means, "S2": 0, "S3": 0},
        {**means, "S2": 1, "S3": 0},
    ]
    expected = run(probit(data, regressors=list(spelt_out[0]), at=spelt_out))
    assert numbers(result) == approx(numbers(expected))
    at = result["estimates"][1]["at"]
    assert (at["site"], at["site[S3]"], at["a^2"]) == ("S3", 1, 0.25)


@pytest.mark.parametrize(
    ("point", "code", "cause"),
    [
        ({"c": 1}, "unknown_column", "'c'"),
        ({"y": 1}, "unknown_column", "'y'"),
        ({"site": "S9"}, "invalid_request", "'S1', 'S2', 'S3'"),
        ({"a": "high"}, "invalid_request", "at[0].a"),
        ({"a": -20}, "undefined_term", "log(a + 9)"),
    ],
)
def test_a_point_that_is_not_one_is_refused(point, code, cause):
    request = probit(with_sites(choices()), regressors=["log(a + 9)", "site"], categorical=["site"])
    assert cause in refused(code, request | {"at": [point]})


TRIAL, MARKET = with_sites(production_trial()), market()


@pytest.mark.parametrize(
    ("request_", "code", "cause"),
    [
        (production(TRIAL, input="fead"), "unknown_column", "Did you mean 'feed'?"),
        (production(TRIAL, controls=["log(haet)"]), "unknown_column", "'haet'"),
        (production(TRIAL, controls=["2020"]), "unknown_column", "'2020'"),
        (production(TRIAL, controls=["log(heat"]), "invalid_expression", "position 9"),
        (production(TRIAL, controls=["log(pen)"]), "undefined_term", "row 1"),
        (production(TRIAL, controls=["site"]), "not_a_number", "'site'"),
        (production(TRIAL, controls=["feed^3"]), "duplicate_role", "'feed^3'"),
        (production(TRIAL, controls=["heat", "heat"]), "duplicate_role", "'heat'"),
        (production(TRIAL, controls=["weight"]), "duplicate_role", "'weight'"),
        (production(TRIAL, controls=["S1", "S2", "S3"]), "collinear_columns", "'S1', 'S2', 'S3'"),
        (production(TRIAL, categorical=["site"]), "invalid_request", "'site'"),
        (production(TRIAL, categorical=["feed"]), "invalid_request", "'feed'"),
        (
            production(TRIAL[::3], controls=["site"], categorical=["site"]),
            "constant_column",
            "'site'",
        ),
        (production(TRIAL[::3], standard_errors="cluster", cluster="site"), "one_cluster", "one"),
        (production(TRIAL.assign(feed=None)), "too_few_rows", "'feed'"),
        (production(TRIAL.head(3)), "too_few_rows", "has 3"),
        (production(TRIAL.head(0)), "too_few_rows", "has 0"),
        (production(TRIAL.assign(feed=np.inf)), "infinite_value", "'feed'"),
        (production({"feed": [1, 2, 3], "weight": [1, 2]}), "ragged_columns", "'weight'"),
        (production(None), "invalid_request", "`data`"),
        (iv_system(MARKET, instruments=["z1", "x1*z2"]), "duplicate_role", "'x1*z2'"),
        (iv_system(MARKET, instruments=["y"]), "duplicate_role", "'y'"),
        (iv_system(MARKET, instruments=[]), "under_identified", "'x1'"),
        (probit(choices(), regressors=["a", "y"]), "duplicate_role", "'y'"),
        (probit(choices(), method="analytic"), "no_closed_form", "sampler"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_refused_at_submission_by_name(request_, code, cause):
    assert cause in refused(code, request_)


def test_a_ratios_regression_takes_terms_dummies_and_labels():
    data = with_sites(choices()).assign(answer=lambda d: np.where(d.y, "yes", "no"))

    def request(outcome, regressors, numerator, event=None, **fields):
        regression = {
            "outcome": outcome,
            "regressors": regressors,
            "family": "logit",
            "event": event,
        }
        targets = [{"name": "pay", "numerator": numerator, "denominator": "a"}]
        return {
            "model": "ratio",
            "data": data,
            "regression": regression,
            "targets": targets,
            **fields,
        }

    found = run(request("answer", ["a", "site"], "site[S3]", "yes", categorical=["site"]))
    assert numbers(found) == approx(numbers(run(request("y", ["a", "S2", "S3"], "S3"))))
