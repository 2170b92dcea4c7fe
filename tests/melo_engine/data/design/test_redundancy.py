"""Dummies that other columns span, against least squares by the pseudo-inverse."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels import IV2SLS
from pytest import approx

from melo_engine.numerics.factor import Factor
from melo_engine.numerics.rank import dependent_columns
from tests.support.estimates import (
    fault,
    iv_system,
    numbers,
    probit,
    production,
    refused,
    run,
    warning_codes,
)

pytestmark = pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
QUICK = {"method": "sampler", "sampler": {"draws": 512}}


def note(result):
    (warning,) = (each for each in result["warnings"] if each["code"] == "terms_dropped")
    return warning


def plug_in(result, place=0):
    found = result["estimates"][place]["plug_in"]
    return found["estimate"], found["std_error"]


def with_target(name, numerator, **fields):
    return fault(name) | {"targets": [{"name": "target", "numerator": numerator}], **fields}


def field_trial(empty=("sand", "yes"), rows=300):
    rng = np.random.default_rng(0)
    soil, till = rng.choice(["clay", "loam", "sand"], rows), rng.choice(["no", "yes"], rows)
    a, z1, z2, u = rng.normal(size=(4, rows))
    data = pd.DataFrame({"soil": soil, "till": till, "a": a, "z1": z1, "z2": z2})
    data = data.assign(feed=rng.uniform(1, 20, rows), x1=z1 + z2 + u, y=1.0 * (a + u > 0))
    data["weight"] = data.feed / 2 - data.feed**2 / 80 + (soil == "loam") + u / 3
    data["cell"] = data.soil + data.till
    return data[(soil != empty[0]) | (till != empty[1])]


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.integers(1, 90), st.booleans())
def test_dependent_columns_are_found_and_rebuilt(seed, width, intercept):
    rng = np.random.default_rng(seed)
    columns = (rng.random((width, 70)) < 0.03) * 10.0 ** rng.integers(-5, 5, (width, 1))
    whole = np.vstack([np.ones((int(intercept), 70)), columns]).T
    factor = Factor.of(list(map(str, range(width))), list(columns), intercept)
    places, weights = dependent_columns(factor.upper, intercept)
    assert len(places) == whole.shape[1] - np.linalg.matrix_rank(whole != 0)
    scale = np.maximum(whole[:, places].max(axis=0), 1e-5)
    assert whole @ weights / scale == approx(whole[:, places] / scale, abs=1e-6)
    assert not weights[places].any()


@pytest.mark.parametrize(
    ("name", "formula", "published"),
    [
        ("event_study", "C(county) + C(year) + C(year):treated", 0.966),
        ("unit_trends", "C(county) + C(year) + C(county):I(year - 2010)", 0.8975),
        ("empty_cell", "soil*till", 0.929),
    ],
)
def test_a_slope_beside_redundant_dummies(name, formula, published):
    request = fault(name)
    result, peer = run(request), smf.ols(f"y ~ x + {formula}", pd.DataFrame(request["data"])).fit()
    assert plug_in(result) == approx((peer.params["x"], peer.bse["x"]))
    assert plug_in(result)[0] == approx(published, abs=5e-4)
    assert note(result)["severity"] == "info"


@pytest.mark.parametrize("absorbed", [True, False])
def test_an_event_study_is_measured_from_its_first_year(absorbed):
    request = with_target("event_study", "`year[2012]:treated`")
    if not absorbed:
        request |= {"absorb": [], "categorical": ["year", "county"]}
        request["regression"]["regressors"] += ["county", "year"]
    result = run(request)
    formula = "y ~ x + C(county) + C(year) + C(year):treated"
    contrast = "C(year)[2012]:treated - C(year)[2010]:treated"
    peer = smf.ols(formula, pd.DataFrame(request["data"])).fit().t_test(contrast)
    assert plug_in(result) == approx((peer.effect.item(), peer.sd.item()))
    assert "'year[2010]:treated' became the base" in note(result)["message"]
    assert note(result)["severity"] == "info"
    request["regression"]["regressors"].reverse()
    assert numbers(run(request)) == approx(numbers(result))


def test_a_target_that_needs_a_dropped_dummy_is_refused():
    request = with_target("event_study", "x + `year[2010]:treated`")
    assert "needs 'year[2010]:treated'" in refused("collinear_columns", request)


def cells(numerator, empty, **fields):
    regression = {"outcome": "weight", "regressors": ["soil", "till", "soil:till"]}
    return {
        "model": "ratio",
        "data": field_trial(empty),
        "regression": regression,
        "categorical": ["soil", "till"],
        "targets": [{"name": "target", "numerator": numerator}],
        **fields,
    }


@pytest.mark.parametrize("form", ["{}", "exp({})", "log(-5 - {})", "normal_cdf(900 + {})"])
def test_a_coefficient_whose_meaning_depends_on_the_choice_is_refused(form):
    request = cells(form.format("soil[sand]"), ("sand", "no"), **QUICK)
    assert "'soil[sand]' cannot be told from" in refused("collinear_columns", request)


def test_a_cells_mean_is_estimable_though_its_coefficients_are_not():
    empty = ("clay", "yes")
    request = cells("intercept + soil[sand] + till[yes] + soil[sand]:till[yes]", empty)
    result, data = run(request), request["data"]
    assert plug_in(result)[0] == approx(data.weight[data.cell == "sandyes"].mean())
    assert note(result)["severity"] == "info"
    refused("collinear_columns", cells("till[yes]", empty))
    # It is measured from loam, where clay would be expected.
    assert note(run(cells("soil[sand]:till[yes]", empty)))["severity"] == "caution"


def test_a_column_that_the_request_names_is_still_refused():
    request = cells("feed", ("sand", "yes"))
    request["data"] = request["data"].assign(
        wet=lambda d: 1 * (d.soil == "clay"), twin=lambda d: d.a
    )
    request["regression"]["regressors"] += ["feed", "a", "wet"]
    message = refused("collinear_columns", request)
    assert message.startswith("'wet' is an exact linear function of") and "'soil'" in message
    request["regression"]["regressors"][-1] = "twin"
    assert "'a', 'twin' are collinear" in refused("collinear_columns", request)


@pytest.mark.parametrize("absorb", [[], ["cell"]])
def test_a_factor_that_a_finer_one_nests_adds_nothing(absorb):
    data, finer = field_trial(), [] if absorb else ["cell"]
    nested, plain = (
        run(iv_system(data, exogenous=["a", *terms], categorical=terms, absorb=absorb))
        for terms in (["soil", *finer], finer)
    )
    assert numbers(nested) == approx(numbers(plain))
    assert "'soil[loam]', 'soil[sand]'" in note(nested)["message"]
    if absorb:
        request = iv_system(data, ["x1", "till"], ["a"], categorical=["till"], absorb=absorb)
        assert "absorb 'till[yes]'" in refused("collinear_columns", request)


def logit(data, controls, **fields):
    regression = {"outcome": "y", "regressors": ["a", *controls], "family": "logit"}
    targets = [{"name": "a", "numerator": "a"}]
    return {"model": "ratio", "data": data, "regression": regression, "targets": targets, **fields}


@pytest.mark.parametrize("empty", [("sand", "yes"), ("clay", "no")])
@pytest.mark.parametrize(
    "request_for",
    [
        lambda data, terms: production(data, controls=terms),
        lambda data, terms: iv_system(data, exogenous=terms),
        lambda data, terms: probit(data, regressors=["a", *terms], at=[{"a": 1}], **QUICK),
        lambda data, terms: logit(data, terms, **QUICK),
    ],
)
def test_an_empty_cell_gives_the_answer_of_a_column_of_cells(request_for, empty):
    data = field_trial(empty)
    crossed = run(
        request_for(data, ["soil:till", "till", "soil"]) | {"categorical": ["soil", "till"]}
    )
    merged = run(request_for(data, ["cell"]) | {"categorical": ["cell"]})
    assert plug_in(crossed) == approx(plug_in(merged))
    assert "terms_dropped" in warning_codes(crossed)
    assert "terms_dropped" not in warning_codes(merged)


def test_a_point_in_an_empty_cell_is_refused():
    def at(soil):
        fields = {"categorical": ["soil", "till"], "at": [{"soil": soil, "till": "yes"}]}
        return probit(field_trial(), regressors=["soil", "till", "soil:till"], **fields, **QUICK)

    data = field_trial()
    assert plug_in(run(at("loam")), 1)[0] == approx(data.y[data.cell == "loamyes"].mean())
    assert "'soil[sand]:till[yes]'" in refused("collinear_columns", at("sand"))


@pytest.mark.parametrize("n_years", [10, 30])
def test_quarter_of_birth_instruments_beside_age(n_years):
    """Angrist and Krueger's (1991) design. Thirty years' dummies are kept as codes."""
    rng, rows = np.random.default_rng(0), 1500
    year, quarter, (u, v) = (
        rng.integers(n_years, size=rows),
        rng.integers(4, size=rows),
        rng.normal(size=(2, rows)),
    )
    data = pd.DataFrame({"year": year, "quarter": quarter, "age": 50 - year - quarter / 4})
    data["x1"] = (quarter == 2) * 2 + u + v
    data["y"] = data.x1 / 10 + u
    fields = {"instruments": ["quarter:year"], "categorical": ["year", "quarter"]}
    result = run(iv_system(data, exogenous=["age", "age^2", "year"], **fields))
    controls = pd.get_dummies(data.year, dtype=float).assign(a=data.age, b=data.age**2).to_numpy()
    dummies = pd.get_dummies(4 * year + quarter, dtype=float).to_numpy()
    net = dummies - controls @ np.linalg.lstsq(controls, dummies)[0]
    basis = np.linalg.svd(net, full_matrices=False)[0][:, : 3 * n_years - 2]
    peer = IV2SLS(data.y, controls, data.x1, basis).fit(cov_type="unadjusted", debiased=True)
    assert plug_in(result) == approx((peer.params["x1"], peer.std_errors["x1"]))
    assert result["diagnostics"]["equations"][0]["n_instruments"] == 3 * n_years - 2
    assert note(result)["severity"] == "info"


def test_an_equation_keeps_dummies_that_only_another_equation_spans():
    data = field_trial().assign(wet=lambda d: d.soil == "clay")
    equations = [
        {"outcome": "y", "endogenous": ["x1"], "exogenous": ["soil"]},
        {"outcome": "weight", "endogenous": ["x1"], "exogenous": ["wet"]},
    ]
    refused("collinear_columns", iv_system(data, equations=equations, categorical=["soil", "wet"]))
