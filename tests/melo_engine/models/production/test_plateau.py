import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, stats

from melo_engine import InputError, estimate_production
from melo_engine.models.production.plateau import posterior
from studies import plateaus
from tests.support.data import SHARED, codes
from tests.support.properties import answered, often_answered

POWERS = {"quadratic_plateau": 2, "linear_plateau": 1}
RATE = 0.0056
HERNANDEZ = SHARED / "data/hernandez_nitrogen.csv"
each_curve = pytest.mark.parametrize("curve", POWERS)
needs_hernandez = pytest.mark.skipif(not HERNANDEZ.exists(), reason="Hernandez's trials are absent")


def trial(curve, knee=150, noise=0.6, rows=32, rise=5, seed=0, doses=None):
    rng = np.random.default_rng(seed)
    x = np.arange(rows) % 8 * 40.0 if doses is None else doses
    y = 12 - rise * np.maximum(1 - x / knee, 0) ** POWERS[curve] + rng.normal(0, noise, len(x))
    others = {"c": rng.normal(size=len(x)), "w": rng.integers(1, 4, len(x))}
    return pd.DataFrame({"x": x, "y": y, "block": np.arange(len(x)) // 8, **others})


def fit(data, curve, rate=RATE, **keywords):
    roles = {"output": "y", "input": "x", "output_price": 1, "input_price": rate}
    return estimate_production(data, curve=curve, **roles | keywords)


def numbers(result):
    (entry,) = result.estimates
    ends = [*entry.confidence_interval, *entry.credible_interval]
    return np.array([entry.estimate, entry.plug_in.estimate, *ends, entry.std_error])


def by_scipy(data, curve, controls=(), weights=1):
    """The parameters p, c, k and the controls', and their Jacobian."""
    x, y, held = (data[names].to_numpy(float) for names in ("x", "y", list(controls)))

    def residuals(p):
        fitted = p[0] + p[1] * np.maximum(p[2] - x, 0) ** POWERS[curve] + held @ p[3:]
        return (fitted - y) * np.sqrt(weights)

    starts = (
        [y.max(), -3 / k ** POWERS[curve], k, *[0] * len(controls)] for k in range(55, 200, 35)
    )
    tight = {"x_scale": "jac", "xtol": 1e-14, "ftol": 1e-14, "method": "lm"}
    return min(
        (optimize.least_squares(residuals, p, **tight) for p in starts), key=lambda f: f.cost
    )


def optimum(curve, c, k, rate=RATE):
    return k + rate / (2 * c) if curve == "quadratic_plateau" else k


def by_brute_force(data, curve, knees):
    """c, the RSS and z's sum of squares, from a regression at each knee."""
    z = np.maximum(knees[:, None] - data["x"].to_numpy(), 0) ** POWERS[curve]
    z, y = z - z.mean(axis=1, keepdims=True), data["y"].to_numpy() - data["y"].mean()
    squares = (z**2).sum(axis=1)
    c = z @ y / squares
    return c, ((y - c[:, None] * z) ** 2).sum(axis=1), squares


@needs_hernandez
@each_curve
def test_the_plug_in_is_scipys_least_squares_at_each_of_hernandezs_sites(curve):
    sites = pd.read_csv(HERNANDEZ).rename(columns={"nitro": "x", "yield": "y"}).groupby("site")
    for _, site in sites:
        expected = optimum(curve, *by_scipy(site, curve).x[1:])
        assert fit(site, curve).estimates[0].plug_in.estimate == approx(expected, rel=1e-5)


@needs_hernandez
def test_of_hernandezs_sites_the_first_alone_is_told_to_fit_a_plateau():
    sites = pd.read_csv(HERNANDEZ).rename(columns={"nitro": "x", "yield": "y"}).groupby("site")
    results = {name: fit(site, "quadratic") for name, site in sites}
    assert [name for name, result in results.items() if "lack_of_fit" in codes(result)] == ["S1"]
    (warning,) = results["S1"].warnings
    assert warning.severity == "caution"
    assert "99.13" in warning.message and "'quadratic_plateau'" in warning.message


@each_curve
@pytest.mark.parametrize("errors", ["classical", "robust"])
def test_the_coefficients_and_their_errors_are_those_of_weighted_least_squares(curve, errors):
    data = trial(curve, doses=np.random.default_rng(1).uniform(0, 280, 60))
    found = by_scipy(data, curve, ["c"], data["w"].to_numpy())
    bread = np.linalg.inv(found.jac.T @ found.jac)
    scores = found.jac * found.fun[:, None] @ bread
    covariance = (bread * 2 * found.cost if errors == "classical" else scores.T @ scores * 60) / 56
    result = fit(data, curve, controls=["c"], weights="w", standard_errors=errors)
    coefficients = result.diagnostics.coefficients
    assert [each.estimate for each in coefficients] == approx(found.x, rel=1e-5)
    assert [each.std_error for each in coefficients] == approx(
        covariance.diagonal() ** 0.5, rel=1e-3
    )
    gradient = optimize.approx_fprime(found.x, lambda p: optimum(curve, p[1], p[2]), 1e-9)
    expected = np.sqrt(gradient @ covariance @ gradient)
    assert result.estimates[0].plug_in.std_error == approx(expected, rel=1e-3)


@each_curve
@pytest.mark.parametrize("noise", [0.3, 1.5])
def test_the_estimate_and_the_credible_interval_are_the_posteriors(curve, noise):
    data, rng = trial(curve, noise=noise), np.random.default_rng(0)
    knees, inputs = np.linspace(40, 280, 2001), np.linspace(0, 280, 1401)
    c, rss, squares = by_brute_force(data, curve, knees)
    weights = rss**-15 / np.sum(rss**-15)
    profit = (weights * c) @ np.maximum(knees[:, None] - inputs, 0) ** POWERS[curve] - RATE * inputs
    drawn = rng.choice(len(knees), 200_000, p=weights)
    slopes = c[drawn] + np.sqrt(rss / 30 / squares)[drawn] * rng.standard_t(30, len(drawn))
    optima = np.where(
        slopes < -RATE * (POWERS[curve] == 1), optimum(curve, slopes, knees[drawn]), 0
    )
    (entry,) = fit(data, curve).estimates
    assert entry.estimate == approx(inputs[profit.argmax()], abs=0.2)
    assert entry.credible_interval == approx(np.quantile(optima, [0.025, 0.975]), abs=0.7)


@each_curve
def test_the_set_ends_where_the_profile_f_test_rejects(curve):
    data = trial(curve)
    (ends,) = fit(data, curve).estimates[0].robust_confidence_set
    for end in ends:
        knees = end + (np.linspace(0.01, 100, 20_000) if POWERS[curve] == 2 else np.zeros(1))
        c, rss, squares = by_brute_force(data, curve, knees)
        if POWERS[curve] == 2:
            rss += squares * (c + RATE / (2 * (knees - end))) ** 2
        statistic = 29 * (rss.min() / (2 * by_scipy(data, curve).cost) - 1)
        assert statistic == approx(stats.f.ppf(0.95, 1, 29), rel=1e-4)


@each_curve
def test_effects_equal_dummies_and_frequencies_equal_repeats(curve):
    data = trial(curve).drop([3, 12, 13])
    data["y"] += data["block"]
    shared = {"weights": "w", "standard_errors": "robust"}
    dummies = fit(data, curve, controls=["c", "block"], categorical=["block"], **shared)
    absorbed = fit(data, curve, controls=["c"], absorb=["block"], **shared)
    assert numbers(absorbed) == approx(numbers(dummies), rel=1e-5)
    assert absorbed.diagnostics.plateau.output == approx(dummies.diagnostics.plateau.output)
    counted = fit(data, curve, weights_kind="frequency", **shared)
    repeated = fit(data.loc[data.index.repeat(data["w"])], curve, standard_errors="robust")
    assert numbers(counted) == approx(numbers(repeated), rel=1e-5)


@each_curve
@pytest.mark.parametrize(
    "roles",
    [
        {"standard_errors": "cluster", "cluster": "plot"},
        {"standard_errors": "cluster_jackknife", "cluster": "plot"},
        {"standard_errors": "hac", "hac_lags": 12},
        {"standard_errors": "driscoll_kraay", "time_column": "plot", "panel_column": "copy"},
    ],
    ids=lambda roles: roles["standard_errors"],
)
def test_copied_rows_shorten_no_interval_under_errors_that_allow_for_them(curve, roles):
    once = trial(curve, knee=140, noise=0.3, rows=400).rename_axis("plot").reset_index()
    copies = once.loc[once.index.repeat(4)].assign(copy=np.tile(range(4), 400))
    expected, found = (
        fit(once, curve, standard_errors="robust").estimates[0],
        fit(copies, curve, **roles).estimates[0],
    )
    assert found.std_error == approx(expected.std_error, rel=0.2)
    assert np.diff(found.confidence_interval) == approx(np.diff(expected.confidence_interval), 0.2)


@each_curve
@pytest.mark.parametrize(("rows", "noise"), [(20_000, 0.3), (40, 1e-4)])
def test_with_much_data_or_little_noise_it_finds_the_truth_quietly(curve, rows, noise):
    result = fit(trial(curve, noise=noise, doses=np.linspace(0, 280, rows)), curve)
    (entry,) = result.estimates
    truth = optimum(curve, -5 / 150**2, 150)
    assert abs(entry.estimate - truth) < 4 * entry.std_error < 3 * noise / 0.3 + 0.05
    assert result.warnings == []


@often_answered
@settings(max_examples=40)
@given(
    curve=st.sampled_from(list(POWERS)),
    knee=st.floats(10, 600),
    rise=st.floats(-5, 10),
    rate=st.sampled_from([0, RATE, 0.05]),
    seed=st.integers(0, 99),
)
def test_any_trial_gets_an_ordered_answer_that_follows_its_units(curve, knee, rise, rate, seed):
    data = trial(curve, knee, rise=rise, rows=16, seed=seed)
    (entry,) = answered(fit(data, curve, rate)).estimates
    low, high = entry.confidence_interval
    assert 0 <= low <= entry.estimate <= high <= 280
    moved = data.assign(x=data["x"] * 1e3 + 1e6, y=data["y"] / 1e4 + 1)
    (other,) = fit(moved, curve, rate / 1e7).estimates
    found = (np.array([other.estimate, *other.confidence_interval]) - 1e6) / 1e3
    assert found == approx([entry.estimate, low, high], abs=0.01)


@each_curve
@pytest.mark.parametrize(
    ("design", "code", "words"),
    [
        ({"rise": -5}, "no_interior_maximum", "falls"),
        ({"rise": 1, "noise": 2, "seed": 1}, "weak_denominator", "don't bound"),
        ({"rise": 0.2, "noise": 0.02}, "extrapolation", "using none"),
        ({"knee": 20, "noise": 0.1, "seed": 2}, "extrapolation", "already be on its plateau at 40"),
        ({"knee": 900, "rise": 20, "noise": 0.02}, "extrapolation", "highest input, 280"),
    ],
)
def test_a_trial_that_cannot_show_the_optimum_says_why(curve, design, code, words):
    warning = fit(trial(curve, **design), curve).warnings[0]
    assert warning.code == code
    assert words in warning.message


def test_a_knee_beyond_the_inputs_is_in_the_set_though_not_in_the_prior():
    result = fit(trial("quadratic_plateau", knee=350, noise=0.01), "quadratic_plateau", 0.01)
    ((low, high),) = result.estimates[0].robust_confidence_set
    assert low < optimum("quadratic_plateau", -5 / 350**2, 350, 0.01) < high
    assert [(each.code, each.severity) for each in result.warnings] == [
        ("extrapolation", "critical")
    ]


def test_a_plateau_of_the_wrong_shape_is_noticed():
    (warning,) = fit(trial("quadratic_plateau", noise=0.1, rows=96), "linear_plateau").warnings
    assert (warning.code, "'quadratic_plateau'" in warning.message) == ("lack_of_fit", True)
    falling = trial("quadratic_plateau", noise=0.2).eval("y = y - 1.5 * (x > 230)")
    assert "lack_of_fit" in codes(fit(falling, "quadratic_plateau"))


def test_a_linear_plateau_errs_high_and_says_so_only_beyond_its_set():
    data = trial("linear_plateau", noise=0.2, knee=140)
    usual, nearly_free = (fit(data, "linear_plateau", rate) for rate in (0.002, 1e-5))
    (entry,) = usual.estimates
    assert entry.estimate > entry.plug_in.estimate + entry.plug_in.std_error
    assert (usual.warnings, [each.code for each in nearly_free.warnings]) == (
        [],
        ["estimates_disagree"],
    )


@each_curve
def test_a_free_input_gets_the_knees_posterior_mean(curve):
    data, knees = trial(curve), np.linspace(40, 280, 2001)
    expected = np.average(knees, weights=by_brute_force(data, curve, knees)[1] ** -15)
    assert fit(data, curve, rate=0).estimates[0].estimate == approx(expected, abs=0.02)


@each_curve
def test_doses_that_differ_by_rounding_are_one_dose(curve):
    data = trial(curve, knee=20).eval("x = x + 0.3")
    computed = data.assign(x=data["x"] * (1 + 3e-16 * data["block"]))
    assert numbers(fit(computed, curve)) == approx(numbers(fit(data, curve)))


@each_curve
def test_a_dummy_for_the_untreated_rows_takes_them_out_of_the_curve(curve):
    data = trial(curve, noise=0.2).eval("treated = (x > 0) * 1")
    with_dummy, without = fit(data, curve, controls=["treated"]), fit(data.query("x > 0"), curve)
    assert numbers(with_dummy)[:2] == approx(numbers(without)[:2], rel=0.01)


@pytest.mark.parametrize(
    ("rows", "keywords", "code", "words"),
    [
        (32, {"controls": ["x:c"]}, "duplicate_role", "no single knee"),
        (32, {"mean_deviation": True}, "invalid_request", "mean_deviation"),
        (32, {"input": "x > 100"}, "collinear_columns", "two values"),
        (5, {}, "too_few_rows", "6"),
        (501, {"absorb": ["block"]}, "invalid_request", "allows 500 different inputs"),
    ],
)
def test_what_has_no_answer_is_refused_with_the_reason(rows, keywords, code, words):
    data = trial("linear_plateau", doses=np.linspace(0, 280, rows))
    with pytest.raises(InputError, match=words) as caught:
        fit(data, "linear_plateau", **keywords)
    assert caught.value.code == code


def test_a_quadrature_that_has_not_converged_is_refined_or_refused(monkeypatch):
    data = trial("linear_plateau")
    expected = fit(data, "linear_plateau").estimates[0].estimate
    monkeypatch.setattr(posterior, "CELL_COUNTS", (4, 1024))
    assert fit(data, "linear_plateau").estimates[0].estimate == approx(expected, abs=0.02)
    monkeypatch.setattr(posterior, "CELL_COUNTS", (4,))
    with pytest.raises(InputError, match="posterior of the knee"):
        fit(data, "linear_plateau")


def test_in_small_trials_it_loses_less_profit_than_the_plug_in_and_its_set_covers():
    trials = [plateaus.Trial(curve, 8, 150, 1.0) for curve in POWERS]
    outcomes = [plateaus.replicate(each, 100, 0) for each in trials]
    assert plateaus.mean_loss_ratio(outcomes) < 0.8
    assert np.mean([each.set_covers for each in outcomes]) > 0.9


def test_a_quadratic_on_a_plateau_gets_the_caution():
    outcome = plateaus.replicate(
        plateaus.Trial("quadratic_plateau", 32, 120, 0.4), 30, 0, "quadratic"
    )
    assert outcome.interval_covers < 0.1
    assert outcome.misfit > 0.9
