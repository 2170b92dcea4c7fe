"""The cluster jackknife, against pyfixest's CRV3 and against refitting."""

import numpy as np
import pyfixest as pf
import pytest
import statsmodels.api as sm
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from pytest import approx

from melo_engine import Means, Regression, Target, estimate_production, estimate_ratio
from melo_engine.numerics import leave_out
from studies.standard_errors import DESIGNS, coverage
from tests.support.estimates import refused, run
from tests.support.regressions import plug_in, raised, slope

JACKKNIFE = {"standard_errors": "cluster_jackknife", "cluster": "firm"}
CRV3 = {"CRV3": "firm"}


@pytest.fixture(scope="module")
def grunfeld():
    data = sm.datasets.grunfeld.load_pandas().data.rename(columns={"invest": "y", "value": "x"})
    data = data.assign(firm=data.firm.factorize()[0], year=data.year.astype(int))
    return data.assign(w=1 + data.index % 3).drop(index=range(0, 60, 7))


@pytest.mark.parametrize(
    ("absorb", "weights"), [([], None), (["firm"], None), (["year"], "w"), (["firm", "year"], "w")]
)
def test_it_is_pyfixests(grunfeld, absorb, weights):
    formula = "y ~ x + capital" + f" | {' + '.join(absorb)}" * bool(absorb)
    peer = pf.feols(formula, grunfeld, weights=weights, vcov=CRV3)
    result = slope(grunfeld, ["x", "capital"], absorb=absorb, weights=weights, **JACKKNIFE)
    assert plug_in(result)["std_error"] == approx(peer.se()["x"], rel=1e-5)
    assert result.estimates[0].confidence_interval == approx(tuple(peer.confint().loc["x"]), 1e-4)


def test_the_clusters_may_have_dummies_of_their_own(grunfeld):
    result = slope(grunfeld, ["x", "firm"], categorical=["firm"], **JACKKNIFE)
    peer = pf.feols("y ~ x + C(firm)", grunfeld, vcov=CRV3)
    assert plug_in(result)["std_error"] == approx(peer.se()["x"], rel=1e-5)
    assert "critical" not in dict(raised(result, "few_clusters"))


@pytest.mark.parametrize("treated_rows", [1, 5, 900])
def test_one_treated_cluster_is_critical_whatever_its_size(treated_rows):
    firm = np.repeat(np.arange(40), [treated_rows] + [2] * 39)
    data = {"x": firm == 0, "firm": firm, "y": np.random.default_rng(0).normal(size=len(firm))}
    assert raised(slope(data, **JACKKNIFE), "few_clusters")[0][0] == "critical"


def test_an_optimum_and_means(grunfeld):
    data = grunfeld.assign(x=grunfeld.x / 1000, square=grunfeld.x**2 / 1e6)
    peer = pf.feols("y ~ x + square", data, vcov=CRV3)
    _, linear, square = peer.coef()
    gradient = np.array([0, -1, linear / square]) / (2 * square)
    prices = {"output": "y", "input": "x", "output_price": 1, "input_price": 0}
    result = estimate_production(data, **prices, **JACKKNIFE)
    assert plug_in(result)["std_error"] == approx(np.sqrt(gradient @ peer._vcov @ gradient))

    targets = [Target("mean", "y[1]")]
    result = estimate_ratio(Means(data, ["y"], by="w"), targets=targets, **JACKKNIFE)
    peer = pf.feols("y ~ 1", data[data.w == 1], vcov=CRV3)
    assert plug_in(result)["std_error"] == approx(peer.se().iloc[0])


@pytest.mark.parametrize("numerator", ["x", "x + 0 * exp(x)"])
def test_melo_follows_in_closed_form_and_by_the_sampler(grunfeld, numerator):
    regression = Regression(grunfeld, "y", ["x", "capital"])
    targets = [Target("ratio", numerator, "capital")]
    (found,) = estimate_ratio(regression, targets=targets, **JACKKNIFE).estimates
    (plain,) = estimate_ratio(regression, targets=targets, cluster="firm").estimates
    assert found.estimate == plain.estimate
    assert found.std_error == approx(found.plug_in.std_error, rel=0.1)
    assert found.std_error > 1.4 * plain.std_error


@seed(0)
@settings(max_examples=25)
@given(st.lists(st.integers(1, 30), min_size=8, max_size=20), st.sampled_from([2**6, 2**18]))
def test_the_residuals_are_those_of_refitting(sizes, batch_cells):
    rng = np.random.default_rng(0)
    codes = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    x, y = rng.normal(size=(len(codes), 4)), rng.normal(size=len(codes))
    expected = np.empty(len(y))
    for inside in codes == np.arange(len(sizes))[:, None]:
        expected[inside] = y[inside] - x[inside] @ np.linalg.lstsq(x[~inside], y[~inside])[0]
    basis = np.linalg.qr(x)[0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(leave_out, "BATCH_CELLS", batch_cells)
        found = leave_out.leave_out([basis], y - basis @ (basis.T @ y), codes).residuals
    assert found == approx(expected)


def test_few_clusters_recommends_it_and_is_then_quiet():
    data = {each.title: each for each in DESIGNS}["10 equal clusters"].draw(
        np.random.default_rng(0)
    )
    data |= {"y": data["error"], "firm": data["unit"]}
    assert "'cluster_jackknife'" in raised(slope(data, cluster="firm"), "few_clusters")[0][1]
    assert not slope(data, **JACKKNIFE).warnings


def test_it_is_not_recommended_where_it_is_refused_or_no_better():
    rows, (x, y) = np.arange(2200), np.random.default_rng(0).normal(size=(2, 2200))
    data = {"x": x, "y": y, "firm": rows % 10, "pair": rows // 2, "treated": rows % 10 == 0}
    for fields in ({"absorb": ["pair"]}, {"regressors": ["treated"]}):
        ((_, message),) = raised(slope(data, cluster="firm", **fields), "few_clusters")
        assert "jackknife" not in message


def test_it_covers_where_plain_clustered_errors_do_not():
    uneven = next(design for design in DESIGNS if "half the rows" in design.title)
    found = coverage(uneven, replications=150, seed=0)
    assert found["cluster"][0] < 0.88 and found["cluster_jackknife"][0] > 0.92


def test_what_it_cannot_do_is_refused_with_the_reason(grunfeld):
    base = {"data": grunfeld.assign(high=grunfeld.y > 50), **JACKKNIFE}
    targets = [{"name": "t", "numerator": "x"}]
    linear = {"outcome": "y", "regressors": ["x"]}
    ratio = base | {"model": "ratio", "regression": linear, "targets": targets}
    assert run(ratio)["settings"]["standard_errors"] == "cluster_jackknife"
    assert "one column" in refused("invalid_request", ratio | {"cluster": ["firm", "year"]})
    assert "`cluster`" in refused("invalid_request", ratio | {"cluster": None})
    rows = np.arange(2200)
    wide = {"x": (rows**2 % 7).tolist(), "y": rows.tolist(), "firm": (rows % 5).tolist()}
    many = {"data": wide | {"pair": (rows // 2).tolist()}, "absorb": ["pair"]}
    assert "1,100 levels" in refused("invalid_request", ratio | many)
    for other in (
        ratio | {"regression": linear | {"outcome": "high", "family": "logit"}},
        base | {"model": "probit", "outcome": "high", "regressors": ["x"]},
        base | {"model": "portfolio", "assets": ["x", "y"]},
    ):
        assert "least squares" in refused("invalid_request", other)
