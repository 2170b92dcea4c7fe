import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import special, stats
from statsmodels.stats._delta_method import NonlinearDeltaCov

from melo_engine import (
    Draws,
    Options,
    Regression,
    Summary,
    Target,
    estimate_probit,
    estimate_production,
    estimate_ratio,
)
from tests.support.data import (
    KINDS,
    challenger_flights,
    choices,
    codes,
    figures,
    plug_ins,
    production_trial,
    refusal,
    statsmodels_errors,
    with_errors,
)
from tests.support.derivatives import jacobian

MEAN, COVARIANCE = np.array([0.42, 0.6]), np.array([[0.012, -0.003], [-0.003, 0.0064]])
SUMMARY = Summary({"beta": 0.42, "rho": 0.6}, COVARIANCE)


def ratio(source, numerator, denominator="1", **options):
    targets = [Target("ratio", numerator, denominator)]
    return estimate_ratio(source, targets=targets, options=Options(**options))


def trial_regression(data):
    return Regression(data.assign(square=data.feed**2), "weight", ["feed", "square", "heat"])


def assert_within_noise(entry, estimate, std_error):
    assert entry.estimate == approx(estimate, abs=4 * entry.mc_error)
    assert entry.std_error == approx(std_error, rel=0.05)


@pytest.mark.parametrize("kind", KINDS)
def test_the_optimal_input_as_a_ratio_equals_the_production_model(kind):
    data = production_trial(noise=1)
    options = with_errors(kind, data.pen)
    (expected,) = estimate_production(
        data,
        output="weight",
        input="feed",
        output_price=0.3,
        input_price=0.06,
        controls=["heat"],
        options=options,
    ).estimates
    linear, disguised = (
        estimate_ratio(trial_regression(data), targets=[target], options=options).estimates[0]
        for target in (
            Target("x", "0.06 / 0.3 - feed", "2 * square"),
            Target("x", "0.2 - feed^1", "2 * square"),
        )
    )
    assert (linear.estimate, linear.std_error) == approx((expected.estimate, expected.std_error))
    assert linear.robust_confidence_set[0] == approx(expected.robust_confidence_set[0])
    assert linear.mc_error is None
    assert_within_noise(disguised, expected.estimate, expected.std_error)


@pytest.mark.parametrize(
    ("family", "kind"),
    [*(("linear", k) for k in KINDS), ("probit", "classical"), ("logit", "classical")],
)
def test_the_plug_in_is_statsmodels_delta_method(family, kind):
    data = choices()
    model = {"linear": sm.OLS, "probit": sm.Probit, "logit": sm.Logit}[family]
    fit = model(data.y.to_numpy(), sm.add_constant(data[["a", "b"]].to_numpy())).fit(
        **statsmodels_errors(kind, data.town)
    )

    def function(p):
        return np.array([-p[1] / p[2], np.exp(p[0]) * np.sqrt(p[1]) / (1 + p[2] ** 2)])

    expected = NonlinearDeltaCov(function, fit.params, fit.cov_params())
    targets = [Target("pay", "-a", "b"), Target("odd", "exp(intercept) * sqrt(a)", "1 + b^2")]
    source = Regression(data, "y", ["a", "b"], family)
    result = estimate_ratio(source, targets=targets, options=with_errors(kind, data.town))
    assert plug_ins(result) == approx(expected.predicted())
    assert plug_ins(result, "std_error") == approx(expected.se_vectorized(), rel=1e-6)
    assert figures(result, "std_error") == approx(expected.se_vectorized(), rel=0.12)
    assert codes(result) == []


def test_a_summary_gives_the_answer_of_its_regression():
    data = production_trial(rows=20, noise=1)
    source = trial_regression(data)
    fit = sm.OLS(data.weight, sm.add_constant(source.data[source.regressors])).fit()
    summary = Summary(fit.params.to_dict(), fit.cov_params(), fit.df_resid)
    first, second = (ratio(s, "0.2 - feed", "2 * square").estimates[0] for s in (source, summary))
    assert (second.estimate, second.std_error) == approx((first.estimate, first.std_error))


def by_quadrature(mean):
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    grid = np.stack(np.meshgrid(nodes, nodes)).reshape(2, -1)
    beta, rho = mean[:, None] + np.linalg.cholesky(COVARIANCE) @ grid
    weights = np.outer(weights, weights).ravel() * (1 - rho**2)
    return weights @ np.exp(beta) / (weights @ (1 - rho**2))


def test_a_nonlinear_target_equals_quadrature_from_a_summary_or_from_draws():
    (slope,) = jacobian(by_quadrature, MEAN)
    draws = np.random.default_rng(0).multivariate_normal(MEAN, COVARIANCE, 20_000)
    for source in (SUMMARY, Draws({"beta": draws[:, 0], "rho": draws[:, 1]})):
        (entry,) = ratio(source, "exp(beta)", "1 - rho^2").estimates
        assert_within_noise(entry, by_quadrature(MEAN), np.sqrt(slope @ COVARIANCE @ slope))
        ratios = np.exp(draws[:, 0]) / (1 - draws[:, 1] ** 2)
        assert entry.credible_interval == approx(np.quantile(ratios, [0.025, 0.975]), rel=0.02)
    top, bottom = np.exp(draws[:, 0]), 1 - draws[:, 1] ** 2
    assert entry.estimate == approx(top @ bottom / (bottom @ bottom), rel=1e-12)


def test_the_monte_carlo_error_of_supplied_draws_allows_for_autocorrelation():
    draws = np.random.default_rng(0).normal(1, 0.1, 12_000)
    free, sticky = (ratio(Draws({"a": a}), "a") for a in (draws, np.repeat(draws[:600], 20)))
    assert free.estimates[0].mc_error == approx(0.1 / np.sqrt(12_000), rel=0.3)
    assert sticky.estimates[0].mc_error == approx(0.1 / np.sqrt(600), rel=0.3)
    assert sticky.diagnostics.effective_draws == approx(600, rel=0.3)


def test_probit_odds_as_a_ratio_equal_the_probit_model():
    data = challenger_flights()
    (odds, chance) = estimate_probit(
        data, outcome="failure", regressors=["temperature"], at=[{"temperature": 65}]
    ).estimates
    source, index = (
        Regression(data, "failure", ["temperature"], "probit"),
        "intercept + 65 * temperature",
    )
    (entry,) = ratio(source, f"normal_cdf({index})", f"normal_cdf(-({index}))").estimates
    assert entry.estimate == approx(odds.estimate, abs=4 * np.hypot(entry.mc_error, odds.mc_error))
    assert entry.std_error == approx(odds.std_error, rel=0.03)
    (share,) = ratio(source, f"normal_cdf({index})").estimates
    for found, expected in ((entry, odds), (share, chance)):
        assert found.confidence_interval == approx(expected.confidence_interval, rel=0.03)
        assert found.robust_confidence_set[0] == approx(expected.robust_confidence_set[0])


def test_a_logits_median_dose_equals_quadrature():
    data = challenger_flights()
    x, y = data.temperature.to_numpy(float), data.failure.to_numpy()
    level, slope = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-12, 12, 401)] * 2))
    index = level[:, None] + slope[:, None] * (x - x.mean()) / x.std()
    logs = special.log_expit((2 * y - 1) * index).sum(axis=1) - (level**2 + slope**2) / 2e4
    weights = special.softmax(logs) * slope
    expected = x.mean() - x.std() * (weights @ level) / (weights @ slope)
    source = Regression(data, "failure", ["temperature"], "logit")
    (entry,) = ratio(source, "-intercept", "temperature").estimates
    assert entry.estimate == approx(expected, abs=4 * entry.mc_error)


def test_fiellers_set_ends_where_the_test_rejects():
    ((low, high),) = ratio(SUMMARY, "beta", "1 - rho").estimates[0].robust_confidence_set
    for edge in (low, high):
        gradient = np.array([1, edge])
        score = (gradient @ MEAN - edge) / np.sqrt(gradient @ COVARIANCE @ gradient)
        assert abs(score) == approx(stats.norm.ppf(0.975))


def test_a_denominator_near_zero_gives_a_finite_estimate_and_an_unbounded_set():
    result = ratio(SUMMARY, "beta", "0.6 - rho")
    (entry,) = result.estimates
    assert entry.estimate == approx(0.003 / 0.0064)
    assert entry.plug_in is None
    assert [piece.count(None) for piece in entry.robust_confidence_set] == [1, 1]
    assert codes(result) == ["weak_denominator", "undefined_plug_in"]


@pytest.mark.parametrize(
    ("numerator", "denominator", "code"),
    [
        ("beta", "0.8 - rho", "unreliable_interval"),
        ("beta / (0.7 - rho)", "1", "weak_denominator"),
        ("log(beta - 0.15)", "1", "undefined_draws"),
        ("1", "exp(20 * rho)", "tail_weighted"),
    ],
)
def test_warnings(numerator, denominator, code):
    assert code in codes(ratio(SUMMARY, numerator, denominator))


@pytest.mark.parametrize(
    ("numerator", "denominator", "options", "code"),
    [
        ("gamma", "1", {}, "unknown_parameter"),
        ("beta", "rho - rho", {}, "undefined_target"),
        ("beta / 0", "1", {}, "undefined_target"),
        ("log(-beta)", "1", {}, "undefined_target"),
        ("beta^2", "rho", {"method": "analytic"}, "no_closed_form"),
        ("beta", "rho", {"standard_errors": "robust"}, "invalid_request"),
    ],
)
def test_refusals(numerator, denominator, options, code):
    refusal(code, ratio, SUMMARY, numerator, denominator, **options)


def test_a_denominator_fixed_at_zero_is_refused_as_such():
    source = Summary({"a": 1, "b": 0}, np.diag([1, 0]))
    assert "always zero" in refusal("undefined_target", ratio, source, "a", "b")


def test_a_parameter_named_like_arithmetic_is_never_misread():
    source = Summary({"age": 0.8, "age^2": -0.01}, np.diag([1e-4, 1e-8]))
    assert plug_ins(ratio(source, "-age", "2 * `age^2`")) == approx([40])
    assert "back quotes" in refusal("invalid_expression", ratio, source, "-age", "2 * age^2")


VAGUE = Summary({"a": 0.3, "b": 0.8}, [[0.25, -0.2], [-0.2, 0.64]])


@pytest.mark.parametrize(
    ("numerator", "denominator", "weights", "function"),
    [
        ("exp(b)", "1", [0, 1], np.exp),
        ("100 * (exp(b) - 1)", "1", [0, 1], lambda x: 100 * np.expm1(x)),
        ("1 - normal_cdf(a + 2 * b)", "1", [1, 2], stats.norm.sf),
        ("exp(a - b)", "1 + exp(a - b)", [1, -1], special.expit),
        ("exp(a)", "exp(b)", [1, -1], np.exp),
        ("-exp(a) * exp(b)", "1", [1, 1], lambda x: -np.exp(x)),
    ],
)
def test_a_confined_target_gets_the_exact_interval(numerator, denominator, weights, function):
    index = stats.norm.interval(
        0.95, np.dot(weights, [0.3, 0.8]), np.sqrt(weights @ np.array(VAGUE.covariance) @ weights)
    )
    result = ratio(VAGUE, numerator, denominator)
    assert result.estimates[0].confidence_interval == approx(np.sort(function(np.array(index))))
    assert "weak_denominator" not in codes(result)


@pytest.mark.parametrize("numerator", ["b^2", "sqrt(a^2 + b^2)"])
def test_a_bound_that_a_target_can_take_is_in_its_interval(numerator):
    assert ratio(VAGUE, numerator).estimates[0].confidence_interval[0] == 0


def test_draws_and_linear_regressions_give_intervals_in_range():
    rng = np.random.default_rng(0)
    b = rng.normal(0.8, 0.8, 4000)
    (entry,) = ratio(Draws({"b": b}), "exp(b)").estimates
    assert entry.confidence_interval == approx(np.quantile(np.exp(b), [0.025, 0.975]), rel=0.1)
    data = {"y": rng.normal(0, 3, 20), "x": np.arange(20) % 2}
    fit = sm.OLS(data["y"], sm.add_constant(data["x"])).fit()
    (entry,) = ratio(Regression(data, "y", ["x"]), "normal_cdf(x)").estimates
    assert entry.confidence_interval == approx(special.ndtr(fit.conf_int()[1]))


def test_an_odds_ratios_robust_set_is_the_profile_likelihoods():
    data = choices(rows=40)
    result = ratio(Regression(data, "y", ["a", "b"], "logit"), "exp(-2 * b)")
    for end in result.estimates[0].robust_confidence_set[0]:
        offset = -np.log(end) / 2 * data.b
        fit = sm.GLM(data.y, sm.add_constant(data.a), sm.families.Binomial(), offset=offset).fit()
        assert 2 * (result.diagnostics.log_likelihood - fit.llf) == approx(3.8415, abs=0.005)


@pytest.mark.parametrize("numerator", ["exp(a) + b", "1 / (exp(b + 0.8) - 1)"])
def test_two_indexes_or_a_pole_get_no_profile_set(numerator):
    source = Regression(choices(rows=40), "y", ["a", "b"], "logit")
    assert ratio(source, numerator).estimates[0].robust_confidence_set is None


def test_separation_is_critical_only_for_a_target_that_it_leaves_unbounded():
    data = choices().assign(d=lambda d: d.y * (d.town < 5))
    source = Regression(data, "y", ["a", "d"], "logit")
    found = [ratio(source, text, draws=1024).warnings[0] for text in ("exp(a)", "exp(d)")]
    assert [(w.code, w.severity) for w in found] == [
        ("separation", "caution"),
        ("separation", "critical"),
    ]


@pytest.mark.parametrize("family", ["linear", "probit", "logit"])
def test_few_clusters_counts_those_behind_each_target(family):
    data = choices(rows=600).assign(d=lambda d: (d.town < 2) * 1.0)
    source = Regression(data, "y", ["a", "b", "d"], family)
    options = with_errors("cluster", data.town, draws=2048)
    sound, thin = Target("sound", "a", "b"), Target("thin", "d", "a")
    (warning,) = estimate_ratio(source, targets=[sound, thin], options=options).warnings
    assert (warning.code, warning.severity) == ("few_clusters", "critical")
    assert "'thin'" in warning.message
    assert "'sound'" not in warning.message
    assert codes(estimate_ratio(source, targets=[sound], options=options)) == []


def test_each_code_is_raised_once_and_names_every_target():
    texts = ["log(beta - 0.15)", "sqrt(beta - 0.15)", "beta / (0.7 - rho)", "1 / (0.7 - rho)"]
    targets = [Target(f"t{place}", text) for place, text in enumerate(texts)]
    result = estimate_ratio(SUMMARY, targets=[*targets, Target("t4", "beta", "0.61 - rho")])
    messages = {warning.code: warning.message for warning in result.warnings}
    assert len(messages) == len(result.warnings)
    assert all(name in messages["undefined_draws"] for name in ("t0", "t1"))
    assert all(name in messages["weak_denominator"] for name in ("t2", "t3", "t4"))
