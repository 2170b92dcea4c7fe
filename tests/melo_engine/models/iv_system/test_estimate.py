import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from ivmodels.tests import inverse_anderson_rubin_test, rank_test
from linearmodels.iv import IV2SLS, IVGMM, IVLIML
from pytest import approx
from scipy import stats

from melo_engine import Equation, Options, estimate_iv_system
from tests.support.data import (
    KINDS,
    SHARED,
    codes,
    figures,
    market,
    needs_shared,
    plug_ins,
    refusal,
    statsmodels_errors,
    with_errors,
)
from tests.support.derivatives import jackknife_errors, jacobian, wishart_covariance

INSTRUMENTS = ["z1", "z2", "z3"]
SHAPES = [(["x1"], ["z1"]), (["x1"], INSTRUMENTS), (["x1", "x2"], INSTRUMENTS)]
SYSTEM = [Equation("y", ["x1", "x2"], ["w"]), Equation("x1", ["y"], ["z1"], "reverse")]


def estimate(data, endogenous=("x1",), instruments=INSTRUMENTS, **more):
    equations = [Equation("y", endogenous, ["w"])]
    return estimate_iv_system(data, equations=equations, instruments=instruments, **more)


def estimate_system(data, options):
    return estimate_iv_system(data, equations=SYSTEM, instruments=["z2", "z3"], options=options)


def peer(model, data, endogenous, instruments, kind="classical", intercept=True, **more):
    exogenous = data.assign(intercept=1.0)[["intercept", "w"] if intercept else ["w"]]
    errors = {
        "classical": {"cov_type": "unadjusted"},
        "robust": {"cov_type": "robust"},
        "cluster": {"cov_type": "clustered", "clusters": data.town},
    }[kind]
    return model(data.y, exogenous, data[endogenous], data[instruments], **more).fit(
        debiased=True, **errors
    )


def closed_form(b, s, cross, nu):
    """SYSTEM's coefficients. Z is [1, w, z1, z2, z3] and Y is [y, x1, x2]."""
    found = []
    for outcome, regressors, own in ((0, [1, 2], [0, 1]), (1, [0], [0, 2])):
        on_own = np.linalg.solve(cross[np.ix_(own, own)], cross[own])
        moments = b.T @ (cross - cross[:, own] @ on_own) @ b + 3 * s / (nu - len(regressors) - 2)
        beta = np.linalg.solve(
            moments[np.ix_(regressors, regressors)], moments[regressors, outcome]
        )
        found += [*beta, *(on_own @ (b[:, outcome] - b[:, regressors] @ beta))]
    return np.array(found)


def reduced_form(data, weights):
    z = sm.add_constant(data[["w", *INSTRUMENTS]].to_numpy())
    y, cross = data[["y", "x1", "x2"]].to_numpy(), z.T * weights @ z
    b = np.linalg.solve(cross, z.T * weights @ y)
    return b, (y - z @ b).T * weights @ (y - z @ b), cross, weights.sum() - 5


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("endogenous", "instruments"), SHAPES)
def test_every_estimator_equals_linearmodels(endogenous, instruments, kind, intercept):
    data = market(strength=0.4)
    options = with_errors(kind, data.town)
    result = estimate(data, endogenous, instruments, intercept=intercept, options=options)
    names, (found,) = figures(result, "name"), result.diagnostics.equations
    nu = len(data) - len(instruments) - 1 - intercept
    kappa = 1 - len(instruments) / (nu - len(endogenous) - 2)

    def fitted(model, **more):
        return peer(model, data, endogenous, instruments, kind, intercept, **more)

    assert found.kappa == approx(kappa)
    assert figures(result) == approx(fitted(IVLIML, kappa=kappa).params[names].values, rel=1e-9)
    two_stage, liml, ols = fitted(IV2SLS), fitted(IVLIML), fitted(IVLIML, kappa=0)
    assert plug_ins(result) == approx(two_stage.params[names].values, rel=1e-9)
    assert plug_ins(result, "std_error") == approx(two_stage.std_errors[names].values, rel=1e-9)
    assert [c.estimate for c in found.liml] == approx(liml.params[names].values, rel=1e-8)
    assert found.liml_kappa == approx(liml.kappa)
    assert [c.estimate for c in found.ols] == approx(ols.params[names].values, rel=1e-9)
    if kind == "classical":
        assert [c.std_error for c in found.liml] == approx(liml.std_errors[names].values)
        assert [c.std_error for c in found.ols] == approx(ols.std_errors[names].values)


def test_the_estimate_is_the_ratio_of_posterior_means():
    data = market(rows=30, strength=0.3)
    b, s, cross, nu = reduced_form(data, np.ones(30))
    rng, count = np.random.default_rng(0), 200_000
    roots = np.linalg.cholesky(stats.invwishart(nu, s).rvs(count, rng))
    noise = np.linalg.cholesky(np.linalg.inv(cross)) @ rng.normal(size=(count, 5, 3))
    draws = b + noise @ roots.mT
    net = cross - cross[:, :2] @ np.linalg.solve(cross[:2, :2], cross[:2])
    moments = (draws.mT @ net @ draws).mean(axis=0)
    expected = np.linalg.solve(moments[1:, 1:], moments[1:, 0])
    assert figures(estimate_system(data, Options()))[:2] == approx(expected, abs=0.004)


def test_a_systems_covariance_is_the_delta_method_on_the_sufficient_statistic():
    data = market(rows=40, strength=0.3)
    b, s, cross, nu = reduced_form(data, np.ones(40))
    by_b = jacobian(lambda t: closed_form(t.reshape(5, 3), s, cross, nu), b.ravel())
    by_s = jacobian(lambda t: closed_form(b, t.reshape(3, 3), cross, nu), s.ravel())
    expected = by_b @ np.kron(np.linalg.inv(cross), s / nu) @ by_b.T
    expected += by_s @ wishart_covariance(s / nu, nu) @ by_s.T
    result = estimate_system(data, Options(include_covariance=True))
    assert figures(result) == approx(closed_form(b, s, cross, nu), rel=1e-9)
    assert np.array(result.covariance) == approx(expected, rel=1e-5)
    assert figures(result, "equation").tolist() == ["y"] * 4 + ["reverse"] * 3


@pytest.mark.parametrize("kind", ["robust", "cluster"])
def test_robust_errors_are_the_infinitesimal_jackknife(kind):
    data = market(rows=60, strength=0.3)
    found = figures(estimate_system(data, with_errors(kind, data.town)), "std_error")
    clusters = data.town if kind == "cluster" else None
    unscaled = jackknife_errors(lambda w: closed_form(*reduced_form(data, w)), 60, clusters)
    assert found == approx(unscaled * np.sqrt(59 / np.repeat([56, 57], [4, 3])), rel=1e-5)


def test_the_anderson_rubin_set_equals_ivmodels_in_every_shape():
    shapes = set()
    for seed in range(24):
        data = market(seed, strength=[1, 0.1, 0.03][seed % 3])
        if seed == 0:
            data["y"] += data.z3
        result = estimate(data)
        pieces = result.estimates[0].robust_confidence_set
        z, x, w = (data[names].to_numpy() for names in (INSTRUMENTS, ["x1"], ["w"]))
        expected = inverse_anderson_rubin_test(z, x, data.y.to_numpy(), C=w, critical_values="f")
        edges = sorted(end for piece in pieces for end in piece if end is not None)
        for value in [*np.linspace(-9, 9, 19), *(e + h for e in edges for h in (-1e-6, 1e-6))]:
            inside = any((low or -np.inf) < value < (high or np.inf) for low, high in pieces)
            assert inside == (expected(np.array([value])) <= 0)
        shapes.add((len(pieces), len(edges)))
        if not pieces:
            assert "overidentification_rejected" in codes(result)
        elif pieces[0][0] is None:
            assert {"weak_denominator", "weak_instruments"} <= set(codes(result))
    assert shapes == {(0, 0), (1, 2), (1, 0), (2, 2)}


@pytest.mark.parametrize("kind", ["robust", "cluster"])
@pytest.mark.parametrize("instruments", [["z1"], INSTRUMENTS])
@pytest.mark.parametrize("strength", [1, 0.15, 0.03])
def test_the_robust_anderson_rubin_set_inverts_the_robust_f_test(strength, instruments, kind):
    data = market(3, strength=strength)
    result = estimate(data, instruments=instruments, options=with_errors(kind, data.town))
    pieces = result.estimates[0].robust_confidence_set
    z = sm.add_constant(data[["w", *instruments]].to_numpy())

    def p_value(beta):
        fit = sm.OLS(data.y - beta * data.x1, z).fit(**statsmodels_errors(kind, data.town))
        return fit.f_test(np.eye(z.shape[1])[2:]).pvalue

    for edge in (end for piece in pieces for end in piece if end is not None):
        assert p_value(edge) == approx(0.05, rel=1e-6)
    for beta in (-1e4, -2, 0, 0.8, 1.2, 3, 1e4):
        inside = any((low or -np.inf) < beta < (high or np.inf) for low, high in pieces)
        assert inside == (p_value(beta) > 0.05)


@needs_shared
def test_the_colonial_anderson_rubin_set():
    data = pd.read_csv(SHARED / "data/colonial_origins.csv")
    equations = [Equation("logpgp95", ["avexpr"])]
    result = estimate_iv_system(data, equations=equations, instruments=["logem4"])
    assert result.estimates[0].robust_confidence_set[0] == approx((0.70098, 1.43151), abs=5e-6)
    assert codes(result) == []


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("endogenous", [["x1"], ["x1", "x2"]])
def test_diagnostics_equal_their_textbook_regressions(endogenous, kind):
    data = market(strength=0.4)
    result = estimate(data, endogenous, options=with_errors(kind, data.town))
    (found,), errors = result.diagnostics.equations, statsmodels_errors(kind, data.town)
    z = sm.add_constant(data[["w", *INSTRUMENTS]])
    stages = [sm.OLS(data[name], z).fit(**errors) for name in endogenous]
    two_stage = peer(IV2SLS, data, endogenous, INSTRUMENTS)
    for ours, stage in zip(found.first_stage, stages, strict=True):
        test = stage.f_test(np.eye(5)[2:])
        assert (ours.f_test.statistic, ours.f_test.p_value) == approx((test.fvalue, test.pvalue))
        partial = two_stage.first_stage.diagnostics["partial.rsquared"][ours.name]
        assert ours.partial_r_squared == approx(partial)

    x = np.column_stack([z[["const", "w"]], data[endogenous], *(s.resid for s in stages)])
    test = sm.OLS(data.y, x).fit(**errors).f_test(np.eye(x.shape[1])[-len(endogenous) :])
    assert (found.wu_hausman.statistic, found.wu_hausman.p_value) == approx(
        (test.fvalue, test.pvalue)
    )
    rank, _ = rank_test(*(data[names].to_numpy() for names in (INSTRUMENTS, endogenous, ["w"])))
    assert found.cragg_donald == approx(rank / 3)
    if len(endogenous) == 1:
        net = sm.OLS(data[INSTRUMENTS], z[["const", "w"]]).fit().resid.to_numpy()
        pi, variance = stages[0].params[2:].values, stages[0].cov_params().values[2:, 2:]
        assert found.effective_f == approx(pi @ net.T @ net @ pi / np.trace(variance @ net.T @ net))

    expected = two_stage.sargan
    if kind != "classical":
        weights = {"weight_type": "clustered", "clusters": data.town} if kind == "cluster" else {}
        expected = peer(IVGMM, data, endogenous, INSTRUMENTS, kind, **weights).j_stat
    test = found.overidentification
    assert (test.statistic, test.p_value) == approx((expected.stat, expected.pval))


def test_clean_data_gets_no_warning():
    assert codes(estimate(market(), ["x1", "x2"])) == []


def test_regressors_that_are_each_strong_but_jointly_unidentified():
    data = market()
    data["x2"] = data.z1 + 0.5 * data.z2 + np.random.default_rng(1).normal(size=200)
    result = estimate(data, ["x1", "x2"])
    assert min(s.f_test.statistic for s in result.diagnostics.equations[0].first_stage) > 30
    assert "jointly weak" in result.warnings[0].message
    assert codes(result)[0] == "weak_instruments"


@pytest.mark.parametrize(("correlation", "warned"), [(0.9, True), (0.0, False)])
def test_many_instruments_are_weak_above_an_f_of_ten_where_they_bias(correlation, warned):
    rng = np.random.default_rng(0)
    z, (u, v) = rng.normal(size=(16, 400)), rng.normal(size=(2, 400))
    x = 0.25 * z.sum(axis=0) + correlation * u + np.sqrt(1 - correlation**2) * v
    instruments = {f"z{index}": column for index, column in enumerate(z)}
    data = {"y": x + u, "x1": x, "w": rng.normal(size=400), **instruments}
    result = estimate(data, instruments=list(instruments))
    assert result.diagnostics.equations[0].cragg_donald > 15
    assert ("weak_instruments" in codes(result)) == warned


def test_one_instrument_just_above_an_f_of_ten_warns_where_the_set_outgrows_the_interval():
    verdicts = set()
    for seed in range(40):
        data = market(seed, strength=0.27).assign(y=lambda d: d.y + 3 * (d.x1 - 0.27 * d.z1))
        result = estimate(data, instruments=["z1"])
        if result.diagnostics.equations[0].cragg_donald > 10:
            slope = result.estimates[0]
            stretch = np.ptp(slope.robust_confidence_set) / np.ptp(slope.confidence_interval)
            assert codes(result) == ["unreliable_interval"] * int(stretch > 1.5)
            verdicts.add(stretch > 1.5)
    assert verdicts == {True, False}


def test_no_more_clusters_than_instruments_gives_nulls_and_says_why():
    data = market()
    result = estimate(data, options=with_errors("cluster", data.town % 3))
    assert result.estimates[0].robust_confidence_set is None
    assert result.diagnostics.equations[0].first_stage[0].f_test is None
    assert "few_clusters" in codes(result)


def test_an_accounting_identity_among_the_endogenous_variables_is_no_obstacle():
    data = market().assign(x2=lambda d: d.x1 + d.z3)
    equations = [Equation("y", ["x1"], ["w"], "a"), Equation("y", ["x2"], ["w"], "b")]
    result = estimate_iv_system(data, equations=equations, instruments=INSTRUMENTS)
    assert plug_ins(result)[:3] == approx(plug_ins(estimate(data)))


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=15)
@given(st.lists(st.sampled_from([1e-9, 1, 1e9]), min_size=4, max_size=4), st.booleans())
def test_units_and_origin_change_the_answer_only_as_algebra_says(kind, scales, far):
    data = market()
    options, moved = with_errors(kind, data.town), data.copy()
    for name, scale in zip(["y", "x1", "w", "z1"], scales, strict=True):
        moved[name] = (data[name] + 1e5 * far) * scale
    before, after = (estimate(each, options=options) for each in (data, moved))
    unit = scales[0] / np.array(scales[1:3])
    for field in ("estimate", "std_error"):
        assert figures(after, field)[::2] / unit == approx(figures(before, field)[::2], rel=1e-7)
    edges = np.array(after.estimates[0].robust_confidence_set) / unit[0]
    assert edges == approx(np.array(before.estimates[0].robust_confidence_set), rel=1e-7)
    assert codes(after) == codes(before)


@pytest.mark.parametrize(
    ("change", "more", "code", "names"),
    [
        ({}, {"endogenous": ["x1", "x2"], "instruments": ["z1"]}, "under_identified", ["x2"]),
        ({}, {"instruments": ["z1", "x1"]}, "duplicate_role", ["x1"]),
        ({}, {"instruments": ["z1", "w"]}, "duplicate_role", ["w"]),
        ({}, {"instruments": ["z9"]}, "unknown_column", ["z9"]),
        ({"z3": lambda d: d.z1 - d.w}, {}, "collinear_columns", ["z1", "z3", "w"]),
        ({"z2": 1.0}, {}, "constant_column", ["z2"]),
        ({"y": lambda d: 2 * d.x1}, {}, "perfect_fit", ["y", "x1"]),
        ({"x1": lambda d: d.z1}, {}, "perfect_fit", ["x1", "z1"]),
        ({"x2": lambda d: -d.x1}, {"endogenous": ["x1", "x2"]}, "collinear_columns", ["x1", "x2"]),
    ],
)
def test_a_system_without_an_answer_is_refused_by_name(change, more, code, names):
    message = refusal(code, estimate, market().assign(**change), **more)
    assert all(f"'{name}'" in message for name in names)


@pytest.mark.parametrize(
    "more",
    [{}, {"weights": "n"}, {"weights": "n", "weights_kind": "frequency"}, {"absorb": ["year"]}],
)
@pytest.mark.parametrize(("treated", "warned"), [(1, True), (8, True), (14, False), (100, False)])
def test_a_control_that_few_of_many_large_clusters_bear_on_is_warned_of(more, treated, warned):
    rng, rows = np.random.default_rng(0), np.arange(80_000)
    z, shock, noise = rng.normal(size=(3, len(rows)))
    town = rows % 400
    data = {"y": z + 2 * shock + noise, "x1": z + shock, "z1": z, "w": 1.0 * (town < treated)}
    data |= {"town": town, "year": rows // 4000, "n": rng.integers(1, 4, len(rows))}
    result = estimate(data, instruments=["z1"], cluster="town", **more)
    found = [w.message for w in result.warnings if w.code == "unreliable_interval"]
    assert len(found) == warned and "few_clusters" not in codes(result)
    assert all("'w'" in message for message in found)
