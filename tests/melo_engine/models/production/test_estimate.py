import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from melo_engine import Options, estimate_production
from tests.support.data import (
    KINDS,
    SHARED,
    codes,
    needs_shared,
    production_trial,
    refusal,
    statsmodels_errors,
    with_errors,
)
from tests.support.derivatives import jackknife_errors, jacobian

RATIO = 0.2


def estimate(data, controls=("heat",), input_price=0.06, **more):
    return estimate_production(
        data,
        output="weight",
        input="feed",
        output_price=0.3,
        input_price=input_price,
        controls=controls,
        **more,
    )


def design(data):
    return np.column_stack([np.ones(len(data)), data.feed, data.feed**2, data.heat])


def least_squares(data, kind="classical"):
    return sm.OLS(data.weight.to_numpy(), design(data)).fit(**statsmodels_errors(kind, data.pen))


def closed_form(beta, rss, cross, nu):
    v = np.linalg.inv(cross) * rss / (nu - 2)
    return ((RATIO - beta[1]) * beta[2] - v[1, 2]) / (2 * (beta[2] ** 2 + v[2, 2]))


def test_the_estimate_is_the_ratio_of_posterior_means():
    data = production_trial(rows=20, noise=1.5)
    fit = least_squares(data)
    draws = stats.multivariate_t(fit.params, fit.cov_params(), df=16, seed=1).rvs(1_000_000)
    top, bottom = RATIO - draws[:, 1], 2 * draws[:, 2]
    result = estimate(data)
    (optimum,) = result.estimates
    assert optimum.estimate == approx((top @ bottom) / (bottom @ bottom), abs=0.01)
    assert abs(optimum.estimate - optimum.plug_in.estimate) > 0.1
    assert result.diagnostics.probability_concave == approx((bottom < 0).mean(), abs=0.002)


def test_the_standard_error_is_the_delta_method_on_the_sufficient_statistic():
    data = production_trial(rows=20, noise=1.5)
    fit, cross = least_squares(data), design(data).T @ design(data)
    (slope,) = jacobian(lambda t: closed_form(t[:4], t[4], cross, 16), [*fit.params, fit.ssr], 1e-7)
    variance = slope[:4] @ fit.cov_params() @ slope[:4] + slope[4] ** 2 * 2 * 16 * fit.scale**2
    assert estimate(data).estimates[0].std_error == approx(np.sqrt(variance), rel=1e-6)


@pytest.mark.parametrize("kind", ["robust", "cluster"])
def test_robust_errors_are_the_infinitesimal_jackknife(kind):
    data = production_trial(noise=2)
    x, y = design(data), data.weight.to_numpy()

    def of_weights(weights):
        cross = x.T * weights @ x
        beta = np.linalg.solve(cross, x.T * weights @ y)
        return closed_form(beta, weights @ (y - x @ beta) ** 2, cross, weights.sum() - 4)

    expected = jackknife_errors(of_weights, 80, data.pen if kind == "cluster" else None, 4)
    found = estimate(data, options=with_errors(kind, data.pen)).estimates[0].std_error
    assert found == approx(expected[0], rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_the_plug_in_and_the_fit_equal_statsmodels(kind):
    data = production_trial()
    fit, result = least_squares(data, kind), estimate(data, options=with_errors(kind, data.pen))
    optimum = (RATIO - fit.params[1]) / (2 * fit.params[2])
    slope = np.array([0, -0.5, -optimum, 0]) / fit.params[2]
    plug_in, curve = result.estimates[0].plug_in, result.diagnostics
    assert plug_in.estimate == approx(optimum, rel=1e-9)
    assert plug_in.std_error == approx(np.sqrt(slope @ fit.cov_params() @ slope), rel=1e-8)
    assert [c.estimate for c in curve.coefficients] == approx(fit.params, rel=1e-8)
    assert [c.std_error for c in curve.coefficients] == approx(fit.bse, rel=1e-8)
    assert curve.r_squared == approx(fit.rsquared)
    assert curve.curvature.estimate == approx(2 * fit.params[2])
    assert codes(result) == []


@pytest.mark.parametrize("kind", KINDS)
def test_fiellers_set_holds_exactly_the_inputs_that_a_t_test_accepts(kind):
    shapes = set()
    for seed in range(12):
        data = production_trial(seed, noise=[0.5, 2, 30][seed % 3], curvature=-0.004)
        fit = least_squares(data, kind)
        options = with_errors(kind, data.pen, confidence_level=0.9)
        result = estimate(data, options=options)
        pieces = result.estimates[0].robust_confidence_set

        def p_value(x, fit=fit):
            return float(fit.t_test(([[0, 1, 2 * x, 0]], RATIO)).pvalue)

        for edge in (end for piece in pieces for end in piece if end is not None):
            assert p_value(edge) == approx(0.1, rel=1e-6)
        for x in (-1e6, 5, 12, 40, 1e6):
            inside = any((low or -np.inf) < x < (high or np.inf) for low, high in pieces)
            assert inside == (p_value(x) > 0.1)
        unbounded = pieces[0][0] is None
        assert ("weak_denominator" in codes(result)) == unbounded
        shapes.add((len(pieces), unbounded))
    assert shapes == {(1, False), (2, True), (1, True)}


@needs_shared
def test_the_broiler_figures_of_the_paper():
    data = pd.read_csv(SHARED / "data/broiler.csv")
    ((low, high),) = estimate(data, ()).estimates[0].robust_confidence_set
    assert (low, high) == approx((11.1334, 27.9888), abs=5e-5)
    (paper,) = estimate(data, (), mean_deviation=True).estimates
    assert (paper.plug_in.estimate, paper.plug_in.std_error) == approx((13.74, 1.89), abs=0.005)


@pytest.mark.parametrize("method", ["analytic", "sampler"])
@settings(max_examples=20)
@given(*[st.sampled_from([1e-9, 1, 1e9])] * 3, st.sampled_from([0, 2e5]))
def test_units_and_origin_change_the_answer_only_as_algebra_says(method, x, y, other, origin):
    data, options = production_trial(), Options(method=method, draws=200)
    moved = data.assign(
        feed=(data.feed + origin) * x, weight=data.weight * y, heat=data.heat * other
    )
    (before,) = estimate(data, options=options).estimates
    (after,) = estimate(moved, input_price=0.06 * y / x, options=options).estimates
    assert after.estimate / x - origin == approx(before.estimate, rel=1e-8)
    assert after.std_error / x == approx(before.std_error, rel=1e-8)
    edges = np.array(after.robust_confidence_set) / x - origin
    assert edges == approx(np.array(before.robust_confidence_set), rel=1e-8)


@pytest.mark.parametrize(
    ("curvature", "input_price", "noise", "expected"),
    [
        (0.012, 0.2, 0.3, ["no_interior_maximum"]),
        (-0.006, 0.06, 0.05, ["extrapolation"]),
        (-0.012, 0.2, 0.1, ["extrapolation"]),
        (-0.012, 0.06, 1.5, ["unreliable_interval"]),
    ],
    ids=["convex", "beyond the data", "below zero", "imprecise curvature"],
)
def test_warnings(curvature, input_price, noise, expected):
    data = production_trial(curvature=curvature, noise=noise)
    assert codes(estimate(data, input_price=input_price)) == expected


def test_few_clusters_warn_and_one_is_refused():
    data = production_trial()
    assert "few_clusters" in codes(estimate(data, options=with_errors("cluster", data.pen % 6)))
    refusal("one_cluster", estimate, data, options=with_errors("cluster", data.pen * 0))


@pytest.mark.parametrize(
    ("change", "code", "names"),
    [
        (lambda d: d.assign(heat=3 * d.feed + 1), "collinear_columns", ["feed", "heat"]),
        (lambda d: d.assign(heat=0.1), "constant_column", ["heat"]),
        (lambda d: d.assign(feed=7.0), "constant_column", ["feed"]),
        (lambda d: d.assign(feed=d.pen % 2), "collinear_columns", ["feed"]),
        (lambda d: d.assign(weight=d.feed - 0.1 * d.feed**2), "perfect_fit", ["weight"]),
        (lambda d: d.assign(heat=np.inf), "infinite_value", ["heat"]),
        (lambda d: d.assign(heat=1e101), "not_finite", ["heat"]),
        (lambda d: d.head(6), "too_few_rows", ["7", "6"]),
    ],
)
def test_a_design_without_an_answer_is_refused_by_name(change, code, names):
    message = refusal(code, estimate, change(production_trial()))
    assert all(name in message for name in names)
