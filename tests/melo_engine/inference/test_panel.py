"""Panels: lags within a unit, and Newey–West and Driscoll–Kraay errors, against pyfixest."""

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.api as sm
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from pytest import approx

from studies.standard_errors import panel as simulated_panel
from tests.support.estimates import refused, run
from tests.support.regressions import fault_request, plug_in, raised, slope

PANEL = {"panel_column": "firm", "time_column": "year"}
KINDS = {"hac": "NW", "driscoll_kraay": "DK"}


def panel(n_firms=8, n_years=24):
    rng = np.random.default_rng(0)
    z, u, v = rng.normal(size=(3, n_firms, n_years)).cumsum(axis=2).reshape(3, -1) / 3
    firm, year = np.divmod(np.arange(n_firms * n_years), n_years)
    data = pd.DataFrame({"firm": firm, "year": 1990 + year, "z": z, "x": z + v + u / 2})
    data["w"] = rng.uniform(1, 3, len(data))
    data["y"] = data.x - data.x**2 / 4 + u + rng.normal(size=len(data))
    data["high"] = (data.y > data.y.median()) * 1.0
    # Firms enter in different years.
    return data[data.year >= 1990 + data.firm % 3].sample(frac=1, random_state=0)


def peer_errors(kind):
    roles = {"time_id": "year", "panel_id": "firm", "lag": 3}
    return {"vcov": KINDS[kind], "vcov_kwargs": roles}


def request(kind, **fields):
    return {"data": panel(), "standard_errors": kind, "hac_lags": 3, **PANEL, **fields}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("absorb", "weights"), [([], None), (["firm", "year"], "w")])
def test_least_squares(kind, absorb, weights):
    formula = "y ~ x + z" + " | firm + year" * bool(absorb)
    peer = pf.feols(formula, panel(), weights=weights, **peer_errors(kind))
    result = slope(regressors=["x", "z"], absorb=absorb, weights=weights, **request(kind))
    assert plug_in(result)["std_error"] == approx(peer.se()["x"], rel=1e-5)
    (interval,) = result.estimates[0].robust_confidence_set
    assert interval == approx(peer.confint().loc["x"].tolist(), rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_the_other_models(kind):
    def error(**fields):
        return plug_in(run(request(kind, **fields)))["std_error"]

    data, errors = panel(), peer_errors(kind)
    equation = {"outcome": "y", "endogenous": ["x"], "exogenous": ["firm"]}
    iv = {"equations": [equation], "instruments": ["z"], "categorical": ["firm"]}
    peer = pf.feols("y ~ 1 | firm | x ~ z", data).vcov(**errors)
    assert error(model="iv_system", method="analytic", **iv) == approx(peer.se()["x"], rel=1e-5)

    prices = {"output": "y", "input": "x", "output_price": 1, "input_price": 0}
    peer = pf.feols("y ~ x + square", data.assign(square=data.x**2), **errors)
    _, linear, square = peer.coef()
    gradient = np.array([0, -1, linear / square]) / (2 * square)
    found = error(model="quadratic_production", method="analytic", **prices)
    assert found == approx(np.sqrt(gradient @ peer._vcov @ gradient))

    targets = [{"name": "t", "numerator": "x"}]
    found = error(model="ratio", method="analytic", means={"columns": ["x"]}, targets=targets)
    assert found == approx(pf.feols("x ~ 1", data, **errors).se().iloc[0])

    logit = {"outcome": "high", "regressors": ["x"], "family": "logit"}
    peer = pf.feglm("high ~ x", data, family="logit", **errors)
    found = error(model="ratio", regression=logit, targets=targets, sampler={"draws": 200})
    assert found == approx(peer.se()["x"], rel=0.004)


@seed(0)
@settings(max_examples=15)
@given(st.sets(st.integers(0, 184), max_size=30), st.integers(1, 3))
def test_lags_and_errors_keep_to_a_unit_and_skip_its_holes(holes, lag):
    data = panel()
    data = data.drop(data.index[list(holes)])
    earlier = data[["firm", "year", "x"]].assign(year=data.year + lag)
    rows = data.drop(columns="x").merge(earlier)
    peer = sm.OLS(rows.y, sm.add_constant(rows.x)).fit()
    influence = peer.model.pinv_wexog[1] * peer.resid.to_numpy()
    firm, year = rows.firm.to_numpy(), rows.year.to_numpy()
    kernel = np.maximum(1 - abs(year - year[:, None]) / 4, 0) * (firm == firm[:, None])
    n_years, n_rows = rows.year.nunique(), len(rows)
    variance = (
        influence @ kernel @ influence * n_years / (n_years - 1) * (n_rows - 1) / (n_rows - 2)
    )
    result = slope(regressors=[f"lag(x, {lag})"], **request("hac", data=data))
    assert plug_in(result) == approx({"estimate": peer.params.x, "std_error": np.sqrt(variance)})
    assert (result.sample.first, result.sample.last) == (str(year.min()), str(year.max()))


def test_a_lagged_outcome_with_unit_effects_is_biased_in_a_short_panel():
    def biased(data, regressors, **fields):
        return bool(raised(slope(data, regressors, **PANEL, **fields), "dynamic_panel_bias"))

    assert raised(run(fault_request("panel_lag_categorical", **PANEL)), "dynamic_panel_bias")
    assert biased(panel(), ["lag(y)"], absorb=["firm"])
    assert not biased(panel(n_years=60), ["lag(y)"], absorb=["firm"])
    assert not biased(panel(), ["lag(y)"], absorb=["year"])
    assert not biased(panel(), ["x", "lag(x)"], absorb=["firm"])


def test_driscoll_kraay_needs_many_periods():
    result = slope(**request("driscoll_kraay", data=panel(n_years=8)))
    assert "only 8" in raised(result, "unreliable_interval")[0][1]


@pytest.mark.parametrize(
    ("n_periods", "persists", "cause"),
    [(60, False, "only 60"), (110, False, None), (110, True, "110 are few"), (800, True, None)],
)
def test_driscoll_kraay_needs_more_periods_where_errors_persist(n_periods, persists, cause):
    data = simulated_panel(30, n_periods, 0, np.random.default_rng(0))
    roles = {"panel_column": "unit", "time_column": "period", "standard_errors": "driscoll_kraay"}
    result = slope(data, outcome="error" if persists else "z", **roles)
    found = [cause in message for _, message in raised(result, "unreliable_interval")]
    assert found == [True] * bool(cause)


@pytest.mark.parametrize("common", [0, 1])
def test_units_that_move_together_are_no_case_for_newey_west(common):
    data = simulated_panel(30, 40, common, np.random.default_rng(0))
    roles = {"panel_column": "unit", "time_column": "period", "standard_errors": "hac"}
    found = raised(slope(data, outcome="error", **roles), "unreliable_interval")
    assert sum("'driscoll_kraay'" in message for _, message in found) == common


def test_what_a_panel_cannot_be():
    panel_hac = fault_request("panel_hac", **PANEL)
    twice = panel_hac["data"] | {"firm": ["f0"] * 180}
    assert "both for 'f0'" in refused("duplicate_dates", panel_hac | {"data": twice})
    empty = dict.fromkeys(twice, ())
    assert "0 rows" in refused("too_few_rows", panel_hac | {"data": empty})
    untimed = panel_hac | {"standard_errors": "driscoll_kraay", "time_column": None}
    assert "`time_column`" in refused("invalid_request", untimed)
    assert "30 periods" in refused("too_few_rows", panel_hac | {"hac_lags": 30})
