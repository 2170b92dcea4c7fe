import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import optimize, special, stats

from melo_engine import NormalPrior, Options, estimate_probit
from tests.support.data import (
    KINDS,
    challenger_flights,
    choices,
    codes,
    figures,
    plug_ins,
    refusal,
    with_errors,
)

STEP = pd.DataFrame({"failure": [0] * 5 + [1] * 5, "temperature": range(1, 11)})


def on_temperature(data, *temperatures, **more):
    at = [{"temperature": value} for value in temperatures]
    return estimate_probit(data, outcome="failure", regressors=["temperature"], at=at, **more)


def on_choices(data, regressors=("a", "b"), at=({"a": 0.5, "b": 0.2},), **more):
    return estimate_probit(data, outcome="y", regressors=regressors, at=at, **more)


def by_quadrature(data, temperatures, log_prior, half_width=14, robust=False):
    """The odds and probabilities, their standard errors and quantiles, from a fine grid."""
    x, y = data.temperature.to_numpy(float), data.failure.to_numpy()
    level, slope = (
        axis.ravel() for axis in np.meshgrid(*[np.linspace(-half_width, half_width, 401)] * 2)
    )
    index = level[:, None] + slope[:, None] * (x - x.mean()) / x.std()
    log_event, log_other = special.log_ndtr(index), special.log_ndtr(-index)
    by_row = np.where(y, log_event, log_other)
    raw = level - slope * x.mean() / x.std(), slope / x.std()
    weights = special.softmax(by_row.sum(axis=1) + log_prior(level, slope, raw))
    deviations = np.array([level - weights @ level, slope - weights @ slope])

    # Every prior here is normal, so second differences of its log give its precision.
    def height(point):
        return log_prior(*point, (point[0] - point[1] * x.mean() / x.std(), point[1] / x.std()))

    precision = [
        [height(i) + height(j) - height(i + j) - height(0 * i) for i in np.eye(2)]
        for j in np.eye(2)
    ]
    information = np.linalg.inv(deviations * weights @ deviations.T) - precision
    found = []
    for temperature in temperatures:
        point = raw[0] + raw[1] * temperature
        for top, bottom in ((special.ndtr(point), special.ndtr(-point)), (special.ndtr(point), 1)):
            estimate = (weights * top * bottom).sum() / (weights * bottom**2).sum()
            gap = weights * bottom * (top - estimate * bottom) / (weights * bottom**2).sum()
            variance = (deviations @ gap) @ information @ (deviations @ gap) * len(y) / (len(y) - 2)
            if robust:
                variance = (gap @ by_row).var(ddof=1) * len(y)
            ends = np.quantile(point, [0.025, 0.975], weights=weights, method="inverted_cdf")
            found.append((estimate, np.sqrt(variance), *ends))
    return np.array(found).T


def standardised(spread):
    return lambda level, slope, raw: -(level**2 + slope**2) / (2 * spread**2)


def assert_agrees(result, expected, tolerance=0.05):
    assert (np.abs(figures(result) - expected[0]) < 4 * figures(result, "mc_error") + 1e-5).all()
    assert figures(result, "std_error") == approx(expected[1], rel=tolerance)


def test_challenger_equals_quadrature_whatever_the_seed():
    data, points = challenger_flights(), (45, 69.56, 31)
    expected = by_quadrature(data, points, standardised(100), half_width=7)
    for seed in range(25):
        result = on_temperature(data, *points, options=Options(seed=seed))
        assert_agrees(result, expected)
    assert special.ndtri(result.estimates[3].credible_interval) == approx(expected[2:, 3], abs=0.05)
    assert figures(result, "name").tolist() == ["odds", "probability"] * 3
    assert result.estimates[0].plug_in.std_error == approx(1216.9, abs=0.05)


def test_the_gibbs_sampler_equals_quadrature_and_reports_convergence():
    data = challenger_flights()
    result = on_temperature(data, 45, 69.56, options=Options(algorithm="gibbs"))
    assert_agrees(result, by_quadrature(data, (45, 69.56), standardised(100), half_width=7))
    assert (result.settings.algorithm, result.settings.burn_in) == ("gibbs", 500)
    assert 1 <= result.diagnostics.r_hat < 1.01
    assert 1000 < result.diagnostics.effective_draws < result.settings.draws / 2


def test_chains_that_have_not_mixed_warn():
    options = Options(algorithm="gibbs", draws=160, burn_in=0)
    result = on_temperature(challenger_flights(), 70, options=options)
    assert result.diagnostics.r_hat > 1.1
    assert "high_mc_error" in codes(result)


def test_robust_errors_equal_quadrature():
    data = challenger_flights()
    result = on_temperature(data, 60, 70, options=Options(standard_errors="robust"))
    assert_agrees(
        result, by_quadrature(data, (60, 70), standardised(100), half_width=7, robust=True)
    )


@pytest.mark.parametrize("algorithm", ["importance", "gibbs"])
def test_a_given_prior_is_in_the_datas_units(algorithm):
    data, prior = challenger_flights(), NormalPrior([3, -0.02], [4, 0.001])

    def log_prior(level, slope, raw):
        return -((raw[0] - 3) ** 2 / 4 + (raw[1] + 0.02) ** 2 / 0.001) / 2

    result = on_temperature(data, 60, prior=prior, options=Options(algorithm=algorithm))
    assert_agrees(result, by_quadrature(data, [60], log_prior, half_width=2))


@pytest.mark.parametrize("algorithm", ["importance", "gibbs"])
def test_a_prior_that_swamps_the_data_leaves_the_standard_error_exact(algorithm):
    data, prior = challenger_flights(), NormalPrior(0, [1e-4, 1e-8])

    def log_prior(level, slope, raw):
        return -(raw[0] ** 2 / 1e-4 + raw[1] ** 2 / 1e-8) / 2

    options = Options(algorithm=algorithm, draws=8192)
    result = on_temperature(data, 60, prior=prior, options=options)
    assert_agrees(result, by_quadrature(data, [60], log_prior, half_width=0.07))


def test_the_papers_prior_gives_its_exact_odds():
    options = Options(draws=200_000)
    result = on_temperature(challenger_flights(), 45, prior=NormalPrior(0, 1e4), options=options)
    assert result.estimates[0].estimate == approx(2.7516, abs=4 * result.estimates[0].mc_error)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_the_plug_in_equals_statsmodels(kind, intercept):
    data = choices()
    result = on_choices(data, intercept=intercept, options=with_errors(kind, data.town))
    x = sm.add_constant(data[["a", "b"]].to_numpy())[:, 1 - intercept :]
    groups = data.town if kind == "cluster" else np.arange(300)
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": groups, "use_correction": False}}
    fit = sm.Probit(data.y.to_numpy(), x).fit(disp=0, **({} if kind == "classical" else errors))
    scale = {"classical": 1, "robust": 300 / 299, "cluster": 50 / 49}[kind] ** 0.5
    point = np.array([1, 0.5, 0.2])[1 - intercept :]
    index, spread = point @ fit.params, scale * np.sqrt(point @ fit.cov_params() @ point)
    chance, slope = stats.norm.cdf(index), stats.norm.pdf(index)
    assert plug_ins(result) == approx([chance / (1 - chance), chance])
    assert plug_ins(result, "std_error") == approx(
        slope * spread * np.array([(1 - chance) ** -2, 1])
    )
    found = result.diagnostics
    assert [c.estimate for c in found.coefficients] == approx(fit.params)
    assert [c.std_error for c in found.coefficients] == approx(scale * fit.bse)
    assert found.log_likelihood == approx(fit.llf)
    assert figures(result, "std_error") == approx(plug_ins(result, "std_error"), rel=0.05)
    assert codes(result) == []


@pytest.mark.parametrize("temperature", [55, 75])
def test_the_interval_is_students_on_the_logit_scale_and_the_odds_get_its_image(temperature):
    odds, chance = on_temperature(challenger_flights(), temperature).estimates
    criticals, p = np.array([-1, 1]) * stats.t.ppf(0.975, 21), chance.estimate
    logits = special.logit(p) + criticals * chance.std_error / (p * (1 - p))
    assert special.logit(chance.confidence_interval) == approx(logits)
    assert np.log(odds.confidence_interval) == approx(logits)


@pytest.mark.parametrize(
    ("data", "temperatures"),
    [
        (challenger_flights(), (55, 70, 90)),
        (STEP.assign(failure=[0, 0, 0, 0, 1, 0, 1, 1, 1, 1]), (4, 5.5, 7)),
        (choices().rename(columns={"y": "failure", "a": "temperature"}), (-2, 0)),
    ],
)
def test_the_robust_set_ends_where_the_likelihood_ratio_test_rejects(data, temperatures):
    result, signs = on_temperature(data, *temperatures), 2 * data.failure.to_numpy() - 1

    def least_loss(index, distances):
        return optimize.minimize_scalar(
            lambda slope: -special.log_ndtr(signs * (index + slope * distances)).sum()
        ).fun

    for temperature, (odds, chance) in zip(
        temperatures, np.reshape(result.estimates, (-1, 2)), strict=True
    ):
        ends = np.array(odds.robust_confidence_set[0])
        assert chance.robust_confidence_set[0] == approx(ends / (1 + ends))
        for index in special.ndtri(ends / (1 + ends)):
            loss = least_loss(index, data.temperature.to_numpy() - temperature)
            assert 2 * (result.diagnostics.log_likelihood + loss) == approx(3.8415, abs=0.005)


def test_the_robust_set_widens_with_clusters_that_repeat_their_rows():
    once = choices(rows=400)
    copies, clusters = pd.concat([once] * 4), np.tile(np.arange(400), 4)
    expected, found = (
        result.estimates[1].robust_confidence_set[0]
        for result in (
            on_choices(once),
            on_choices(copies, options=with_errors("cluster", clusters, draws=512)),
        )
    )
    assert found == approx(expected, abs=0.003)


def test_a_skewed_regressor_and_its_square_get_the_true_spread():
    rng, found = np.random.default_rng(0), []
    for _ in range(80):
        a = rng.lognormal(size=100)
        y = (-0.5 + 0.3 * a + 0.1 * a**2 + rng.normal(size=100) > 0).astype(float)
        data, options = {"y": y, "a": a, "b": a**2}, Options(draws=512)
        chance = on_choices(data, at=[{"a": 1, "b": 1}], options=options).estimates[1]
        found.append((chance.estimate, chance.std_error))
    estimates, std_errors = np.transpose(found)
    assert std_errors.mean() == approx(estimates.std(ddof=1), rel=0.25)


def test_few_clusters_counts_those_behind_each_point():
    data = choices(rows=600).assign(d=lambda d: (d.town < 2) * 1.0)
    options = with_errors("cluster", data.town, draws=1024)
    (warning,) = on_choices(data, ["a", "d"], [{"d": 0}, {"d": 1}], options=options).warnings
    assert (warning.code, warning.severity) == ("few_clusters", "critical")
    assert "point 2" in warning.message
    assert "point 1" not in warning.message
    assert codes(on_choices(data, ["a", "d"], [{"d": 0}], options=options)) == []


def test_what_a_point_leaves_out_is_at_its_mean():
    data = choices()
    assert on_choices(data, at=[{"a": 1}]).estimates[1].at == {"a": 1, "b": approx(data.b.mean())}
    assert "'c'" in refusal("unknown_column", on_choices, data, at=[{"c": 1}])


def test_complete_separation_gets_the_weakly_informative_prior():
    result = on_temperature(STEP, 7)
    assert_agrees(result, by_quadrature(STEP, [7], standardised(2.5)))
    assert figures(result) == approx([2.468, 0.8985], rel=0.005)
    assert codes(result)[0] == "separation"
    assert [entry.plug_in for entry in result.estimates] == [None, None]
    assert result.diagnostics.separation
    assert "2.5" in result.settings.prior


@pytest.mark.parametrize(
    ("dummy", "named"),
    [
        (lambda d: d.y * (d.town < 5), "'d' predicts"),
        (lambda d: 1 - (1 - d.y) * (d.town < 5), "'d' predicts"),
        (lambda d: 0.01 * (2 * d.y - 1) - d.a, "'a', 'd' predicts"),
    ],
    ids=["level 1 always 1", "level 0 always 0", "only together"],
)
def test_separation_names_its_columns(dummy, named):
    result = on_choices(choices().assign(d=dummy), ["a", "b", "d"], at=[{}])
    assert codes(result)[0] == "separation"
    assert result.warnings[0].message.startswith(named)


def test_near_separation_the_standard_error_needs_no_more_draws():
    data = choices(rows=100).assign(
        d=lambda d: d.y * (d.town < 15), e=lambda d: d.y * (d.town > 45)
    )
    default, many = (
        on_choices(data, ["a", "b", "d", "e"], [{"d": 0, "e": 0}], options=Options(draws=draws))
        for draws in (None, 100_000)
    )
    assert codes(default) == ["separation"]
    assert figures(default, "std_error") == approx(figures(many, "std_error"), rel=0.05)


def test_one_overlapping_pair_is_not_separation():
    result = on_temperature(STEP.assign(failure=[0, 0, 0, 0, 1, 0, 1, 1, 1, 1]), 5)
    assert "separation" not in codes(result)


def test_far_from_the_data_the_odds_warn():
    assert codes(on_temperature(challenger_flights(), 31)) == ["extrapolation", "tail_weighted"]
    assert codes(on_temperature(challenger_flights(), 70)) == []


def test_a_thin_tail_is_critical_once_the_odds_leave_their_credible_interval():
    near, far = (on_temperature(challenger_flights(), value).warnings[-1] for value in (55, 31))
    assert (near.code, near.severity) == ("tail_weighted", "caution")
    assert (far.code, far.severity) == ("tail_weighted", "critical")


def test_a_plug_in_that_overflows_has_its_own_code():
    found = codes(on_temperature(challenger_flights(), -300))
    assert found.count("extrapolation") == found.count("undefined_plug_in") == 1


def test_a_combination_that_the_data_lacks_is_extrapolation():
    data = choices().assign(b=lambda d: d.a + 0.1 * d.b)
    assert "extrapolation" in codes(on_choices(data, at=[{"a": 1, "b": -1}]))


@pytest.mark.parametrize(("scale", "origin"), [(1e9, 0), (1e-9, 0), (3, 1e6)])
def test_units_and_origin_do_not_change_the_answer(scale, origin):
    data = challenger_flights()
    moved = data.assign(temperature=data.temperature * scale + origin)
    before, after = on_temperature(data, 45), on_temperature(moved, 45 * scale + origin)
    for field in ("estimate", "std_error"):
        assert figures(after, field) == approx(figures(before, field), rel=1e-7)
        assert plug_ins(after, field) == approx(plug_ins(before, field), rel=1e-7)


@pytest.mark.parametrize(("rows", "columns", "shift"), [(60, 15, 0), (400, 3, -2.2), (150, 40, 0)])
def test_importance_sampling_agrees_with_gibbs_on_hard_posteriors(rows, columns, shift):
    rng = np.random.default_rng(2)
    data = {f"x{index}": column for index, column in enumerate(rng.normal(size=(columns, rows)))}
    y = (shift + 0.5 * data["x0"] + rng.normal(size=rows) > 0).astype(float)
    default, gibbs = (
        on_choices(data | {"y": y}, list(data), [{"x0": 0.5}], options=options)
        for options in (Options(), Options(algorithm="gibbs", draws=32_000))
    )
    noise = np.hypot(figures(default, "mc_error"), figures(gibbs, "mc_error"))
    assert (np.abs(figures(default) - figures(gibbs)) < 4 * noise).all()


@pytest.mark.parametrize(
    ("change", "code", "name"),
    [
        ({"y": 1.0}, "constant_column", "'y'"),
        ({"y": lambda d: d.y + 1}, "invalid_outcome", "'y'"),
        ({"b": 5.0}, "constant_column", "'b'"),
        ({"b": lambda d: 2 - d.a}, "collinear_columns", "'a', 'b'"),
    ],
)
def test_a_design_without_an_answer_is_refused_by_name(change, code, name):
    assert name in refusal(code, on_choices, choices().assign(**change))


def test_there_is_no_closed_form():
    refusal("no_closed_form", on_choices, choices(), options=Options(method="analytic"))
