"""A categorical column and its interactions, fitted from codes, give what their dummies would."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from pytest import approx

from melo_engine import Equation, Regression, Target, estimate_iv_system, estimate_ratio
from melo_engine.data.coded_columns import Dummies, at_rows, of_parts, only
from melo_engine.data.design import coded_terms
from melo_service.estimation import prepare
from melo_service.limits import Limits
from tests.support.data import market
from tests.support.estimates import body, run

TARGETS = [Target("t", "g[3]:w + x1", "x1")]


def shops(rows=500, levels=30):
    rng = np.random.default_rng(3)
    g = rng.permutation(np.arange(rows) % levels)
    return market(rows=rows).assign(
        g=g, n=rng.integers(1, 4, rows), year=rng.integers(2000, 2020, rows), region=g // 10
    )


def by_ratio(data, terms, targets=TARGETS, intercept=True, categorical=("g",), **more):
    regression = Regression(data, "y", ["x1", *terms], intercept=intercept)
    return estimate_ratio(regression, targets=targets, categorical=categorical, **more)


def by_iv(data, terms, categorical=("g",), **more):
    more |= {"instruments": ["z1", "z2"], "targets": TARGETS, "categorical": categorical}
    return estimate_iv_system(data, equations=[Equation("y", ["x1"], terms)], **more)


def figures(result):
    entries = [*result.estimates, *(each.plug_in for each in result.estimates)]
    entries += getattr(result.diagnostics, "parameters", [])
    return np.array([(each.estimate, each.std_error) for each in entries])


def assert_as_dummies(monkeypatch, estimate, *arguments, **more):
    coded = estimate(*arguments, **more)
    monkeypatch.setattr(coded_terms, "MANY_DUMMIES", 1000)
    made = estimate(*arguments, **more)
    assert figures(coded) == approx(figures(made), rel=1e-7, abs=1e-9)
    assert coded.warnings == made.warnings


@pytest.mark.parametrize("estimate", [by_ratio, by_iv])
@pytest.mark.parametrize(
    ("terms", "more"),
    [
        (["g", "w", "g:w"], {"weights": "n"}),
        (["g:w", "g"], {"cluster": "town", "weights": "n"}),
        (["w", "g:w", "g", "x2"], {"standard_errors": "robust", "intercept": False}),
        (["g", "w", "g:w", "year", "g:year"], {"cluster": "town"}),
        (["g", "g:w"], {"standard_errors": "robust", "weights": "n", "weights_kind": "frequency"}),
    ],
)
def test_codes_give_what_dummies_give(monkeypatch, estimate, terms, more):
    assert_as_dummies(monkeypatch, estimate, shops(), terms, **more)


def test_the_sampler_takes_the_same_rows(monkeypatch):
    more = {"cluster": "town", "sampler": {"draws": 200}}
    curved = [Target("t", "g[3]:w * x1")]
    assert_as_dummies(monkeypatch, by_ratio, shops(), ["g", "g:w"], curved, **more)


@pytest.mark.parametrize("estimate", [by_ratio, by_iv])
@pytest.mark.parametrize("terms", [["g", "g:w"], ["g", "w", "g:w", "region", "region:w"]])
@pytest.mark.parametrize("spread", [0, 1e-11])
def test_a_level_in_which_the_number_is_constant_loses_its_slope(
    monkeypatch, estimate, terms, spread
):
    data = shops()
    data.loc[data.g == 17, "w"] = 0.3 + spread * data.z3
    more = {"cluster": "town", "categorical": ["g", "region"][: 1 + ("region" in terms)]}
    assert "terms_dropped" in [each.code for each in estimate(data, terms, **more).warnings]
    assert_as_dummies(monkeypatch, estimate, data, terms, **more)


def test_the_coefficients_are_statsmodels():
    data = shops()
    fit = smf.ols("y ~ x1 + C(g) * w", data).fit(cov_type="cluster", cov_kwds={"groups": data.town})
    for each in by_ratio(data, ["g", "w", "g:w"], cluster="town").diagnostics.parameters:
        name = each.name.replace("g[", "C(g)[T.").replace("intercept", "Intercept")
        assert (each.estimate, each.std_error) == approx((fit.params[name], fit.bse[name]))


@pytest.mark.parametrize("estimate", [by_ratio, by_iv])
def test_the_dummies_are_never_made(estimate):
    data = shops(rows=20_000, levels=100)
    tracemalloc.start()
    estimate(data, ["g", "w", "g:w"], cluster="town")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000 * 100


@pytest.mark.parametrize("family", [{}, {"outcome": "n", "family": "logit", "trials": "4"}])
def test_a_stored_job_holds_codes_and_gives_the_same_result(family):
    data, roles = shops(2000, 12), {"outcome": "y", "regressors": ["x1", "g", "g:w"]} | family
    targets = [{"name": "t", "numerator": "g[3]:w"}]
    request = {"model": "ratio", "regression": roles, "targets": targets, "categorical": ["g"]}
    request |= {"data": data, "sampler": {"draws": 200}}
    estimation = prepare(body(request), Limits())
    assert len(estimation.pack()) < 8 * 10 * estimation.prepared.sample.n_rows
    direct = estimate_ratio(
        Regression(data, **roles), targets=targets, categorical=["g"], sampler={"draws": 200}
    )
    assert run(request)["estimates"][0]["plug_in"]["estimate"] == approx(
        direct.estimates[0].plug_in.estimate
    )


@seed(0)
@settings(max_examples=30)
@given(
    st.lists(st.integers(0, 7), min_size=1, unique=True), st.lists(st.integers(0, 9), min_size=1)
)
def test_columns_and_rows_are_chosen_as_from_the_matrix(positions, rows):
    rng = np.random.default_rng(0)
    first, second, amounts = rng.integers(4, size=10), rng.integers(5, size=10), rng.random(10)
    columns = of_parts([Dummies(3, first), amounts, Dummies(4, second, amounts)])
    matrix = np.vstack([np.eye(4)[:3, first], amounts, np.eye(5)[:4, second] * amounts])
    chosen = of_parts(at_rows(only(columns, positions), np.array(rows)))
    assert np.array_equal(list(chosen), matrix[np.ix_(positions, rows)])
