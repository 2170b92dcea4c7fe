"""`transform`, and the sets of monotone functions."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from melo_engine import Regression, Summary, Target, estimate_ratio
from tests.support.data import choices, codes, production_trial, refusal


def dose(slope, **keywords):
    fit = Summary({"a": -6.0, "b": slope}, [[1.0, -0.3], [-0.3, 0.25]], 30)
    targets = [Target("log", "-a", "b"), Target("dose", "-a", "b", transform="exp")]
    return estimate_ratio(fit, targets=targets, **keywords)


@pytest.mark.parametrize("method", ["analytic", "sampler"])
def test_every_figure_is_mapped(method):
    result = dose(3.0, method=method, include_covariance=True)
    log, own = result.estimates
    assert own.estimate == pytest.approx(np.exp(log.estimate))
    assert own.std_error == pytest.approx(own.estimate * log.std_error)
    assert own.confidence_interval == pytest.approx(np.exp(log.confidence_interval))
    np.testing.assert_allclose(own.robust_confidence_set, np.exp(log.robust_confidence_set))
    assert own.plug_in.estimate == pytest.approx(np.exp(2))
    assert own.plug_in.std_error == pytest.approx(np.exp(2) * log.plug_in.std_error)
    assert result.covariance[0][1] == pytest.approx(log.std_error * own.std_error)
    if method == "sampler":
        assert own.credible_interval == pytest.approx(np.exp(log.credible_interval))
        assert own.mc_error == pytest.approx(own.estimate * log.mc_error)


def test_an_unbounded_set_stays_unbounded_above_only():
    result = dose(0.5)
    ((_, below), (above, _)), own = (each.robust_confidence_set for each in result.estimates)
    assert own == [(0, pytest.approx(np.exp(below))), (pytest.approx(np.exp(above)), None)]
    assert "weak_denominator" in codes(result)


def test_a_ratio_that_is_no_logarithm_is_refused():
    fit, targets = Summary({"a": 5000}, [[1]]), [Target("t", "a", transform="exp")]
    assert "logarithm" in refusal("undefined_target", estimate_ratio, fit, targets=targets)


def test_a_turning_point_in_logs_is_judged_on_that_scale():
    source = Regression(production_trial(curvature=-0.03), "weight", ["log(feed)", "log(feed)^2"])
    target = Target("peak", "-`log(feed)`", "2*`log(feed)^2`", "exp")
    result = estimate_ratio(source, targets=[target])
    assert 3 < result.estimates[0].estimate < 20
    assert "extrapolation" not in codes(result)


@pytest.mark.parametrize("kind", ["classical", "robust"])
def test_a_monotone_function_of_a_coefficient_keeps_its_set(kind):
    data = choices(rows=60)
    peer = smf.ols("y ~ a + b", data).fit(cov_type="HC1" if kind == "robust" else "nonrobust")
    ends = peer.params["a"] + np.array([-1, 1]) * 2.0024655 * peer.bse["a"]
    targets = [Target("percent", "100*(exp(a) - 1)"), Target("falling", "normal_cdf(-a)")]
    source = Regression(data, "y", ["a", "b"])
    result = estimate_ratio(source, targets=targets, standard_errors=kind, sampler={"draws": 500})
    (percent,), (falling,) = (each.robust_confidence_set for each in result.estimates)
    assert percent == pytest.approx(100 * np.expm1(ends))
    assert falling == pytest.approx(stats.norm.sf(ends[::-1]))
