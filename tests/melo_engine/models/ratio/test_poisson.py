"""Poisson regression against pyfixest, statsmodels, quadrature and the truth."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, special
from statsmodels.datasets import randhie

from melo_engine import InputError, Options, Regression, Target, estimate_ratio
from melo_engine.posterior.poisson import irls
from tests.support.data import codes, figures, plug_ins, refusal

RATIO, RATE_RATIO = Target("ratio", "a", "b"), Target("rate ratio", "exp(a)")


def counts(seed=0, rows=600, level=0.0, frailty=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["a", "b"])
    data = data.assign(firm=np.arange(rows) % 40, year=rng.integers(0, 6, rows))
    data = data.assign(time=rng.uniform(0.5, 3, rows), n=rng.integers(1, 4, rows))
    index = level + 0.3 * data.a - 0.5 * data.b + frailty * rng.normal(size=rows)
    return data.assign(y=rng.poisson(data.time * np.exp(index)), log_time=np.log(data.time))


DATA = counts()


def poisson(data=DATA, regressors=("a", "b"), targets=(RATIO,), exposure="time", **more):
    source = Regression(data, "y", list(regressors), "poisson", exposure=exposure)
    return estimate_ratio(source, targets=list(targets), **more)


def robust(**more):
    return Options(standard_errors="robust", **more)


def assert_equals_peer(result, estimates, std_errors):
    found = {each.name: each for each in result.diagnostics.parameters}
    assert [found[name].estimate for name in "ab"] == approx(
        estimates[["a", "b"]].tolist(), rel=1e-6
    )
    assert [found[name].std_error for name in "ab"] == approx(
        std_errors[["a", "b"]].tolist(), rel=1e-4
    )


def fepois(data, right="a + b", **more):
    return pyfixest.fepois(f"y ~ {right}", data, offset="log_time", iwls_tol=1e-12, **more)


@pytest.mark.parametrize("absorb", [[], ["firm"], ["firm", "year"]])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"options": robust()}, {"vcov": "hetero"}),
        ({"weights": "n", "weights_kind": "sampling"}, {"vcov": "hetero", "weights": "n"}),
        (
            {"options": Options(standard_errors="cluster"), "cluster": "firm"},
            {"vcov": {"CRV1": "firm"}},
        ),
    ],
    ids=["robust", "weighted", "cluster"],
)
def test_the_plug_in_equals_pyfixest(absorb, ours, theirs):
    peer = fepois(DATA, " | ".join(["a + b", *[" + ".join(absorb)] * bool(absorb)]), **theirs)
    result = poisson(absorb=absorb, **ours)
    assert_equals_peer(result, peer.coef(), peer.se())
    assert (result.method, result.diagnostics.source, codes(result)) == ("analytic", "poisson", [])


@pytest.mark.parametrize("way", ["absorb", "categorical"])
def test_classical_errors_equal_statsmodels(way):
    peer = smf.poisson("y ~ a + b + C(year)", DATA, exposure=DATA.time).fit(disp=0)
    result = poisson(regressors=["a", "b", *["year"] * (way != "absorb")], **{way: ["year"]})
    assert_equals_peer(result, peer.params, peer.bse)
    assert result.diagnostics.log_likelihood == approx(peer.llf)
    assert figures(result, "std_error") == approx(plug_ins(result, "std_error"), rel=0.03)
    assert codes(result) == []


def test_visits_to_doctors_equal_statsmodels_and_are_overdispersed():
    data = randhie.load_pandas().data.rename(columns={"mdvis": "y", "lncoins": "a", "disea": "b"})
    peer, result = smf.poisson("y ~ a + b", data).fit(disp=0), poisson(data, exposure=None)
    assert_equals_peer(result, peer.params, peer.bse)
    assert (result.settings.likelihood, codes(result)) == ("expansion", ["lack_of_fit"])


def test_few_counts_give_the_exact_posteriors_estimate_and_the_profiles_set():
    data = counts(1, rows=25, level=-0.7)
    result = poisson(data, ["b"], [Target("ratio", "intercept", "b"), Target("b", "exp(b)")])
    level, slope = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-3.5, 2, 301)] * 2))

    def height(level, slope):
        index = np.multiply.outer(slope, data.b.to_numpy()).T + level
        return data.y.to_numpy() @ index - data.time.to_numpy() @ np.exp(index)

    weights = special.softmax(height(level, slope))
    ratio, rate = result.estimates
    assert ratio.estimate == approx(
        weights @ (level * slope) / (weights @ slope**2), abs=4 * ratio.mc_error
    )
    top = height(*(each.estimate for each in result.diagnostics.parameters))
    for end in np.log(rate.robust_confidence_set[0]):
        held = optimize.minimize_scalar(lambda level: -height(level, end)).fun  # noqa: B023
        assert 2 * (top + held) == approx(3.8415, abs=0.005)


@settings(max_examples=12)
@given(st.floats(-12, 12), st.sampled_from([[], ["firm", "year"]]))
def test_under_robust_errors_the_outcomes_units_dont_matter(power, absorb):
    def all_figures(data):
        result = poisson(
            data, targets=[RATIO, RATE_RATIO], absorb=absorb, options=robust(draws=200)
        )
        fields = ("estimate", "std_error", "confidence_interval", "credible_interval")
        return np.concatenate([figures(result, field).ravel() for field in fields])

    assert all_figures(DATA.assign(y=DATA.y * 10**power)) == approx(all_figures(DATA), rel=1e-5)


@pytest.mark.parametrize("kind", ["classical", "robust"])
def test_a_frequency_is_so_many_rows(kind):
    more = {"absorb": ["year"], "options": Options(standard_errors=kind)}
    weighted = poisson(weights="n", weights_kind="frequency", **more)
    repeated = poisson(DATA.loc[DATA.index.repeat(DATA.n)], **more)
    for field in ("estimate", "std_error"):
        assert figures(weighted, field) == approx(figures(repeated, field))
    assert codes(weighted) == codes(repeated)


def test_the_credible_interval_has_the_clusters_degrees_of_freedom():
    options = Options(standard_errors="cluster", method="sampler")
    (found,) = poisson(targets=[Target("a", "a")], cluster="year", options=options).estimates
    assert np.ptp(found.credible_interval) == approx(2 * 2.571 * found.std_error, rel=0.04)


SEPARATED = {
    "a level of an effect": (DATA.firm < 2, {"absorb": ["firm"]}, []),
    "a dummy": (DATA.index < 30, {}, ["d"]),
    "a dummy beside effects": (DATA.index < 30, {"absorb": ["firm", "year"]}, ["d"]),
    "two columns together": (DATA.index < 30, {"absorb": ["firm"]}, ["d + time", "time"]),
    "a continuous column": (DATA.index < 30, {}, ["d * exp(3 * a)"]),
    "the base level": (DATA.year == 0, {"categorical": ["year"]}, ["year"]),
}


@pytest.mark.parametrize("kind", ["classical", "robust"])
@pytest.mark.parametrize(("rows", "more", "extra"), SEPARATED.values(), ids=SEPARATED)
def test_separated_rows_are_dropped_and_counted(rows, more, extra, kind):
    data, options = DATA.assign(y=DATA.y * ~rows, d=1.0 * rows), Options(standard_errors=kind)
    result = poisson(data, ["a", "b", *extra], options=options, **more)
    rest = poisson(
        data[~rows], ["a", "b", *(n for n in extra if n[0] != "d")], options=options, **more
    )
    assert plug_ins(result) == approx(plug_ins(rest))
    assert plug_ins(result, "std_error") == approx(plug_ins(rest, "std_error"), rel=1e-5)
    assert figures(result) == approx(figures(rest), abs=0.002)
    assert (result.sample.dropped, result.n_obs) == ({"separation": rows.sum()}, (~rows).sum())
    assert codes(result) == ["separation"]
    assert not any(each.name[0] == "d" for each in result.diagnostics.parameters)


def test_separation_by_two_effects_together_is_found():
    # Firm 0 has counts only in year 0, and no other firm is seen in that year.
    data = DATA[(DATA.firm == 0) | (DATA.year > 0)].copy()
    data.loc[data.firm == 0, "y"] = 3 * (data.year == 0)
    result = poisson(data, absorb=["firm", "year"])
    assert result.sample.dropped == {"separation": ((data.firm == 0) & (data.year > 0)).sum()}


def test_a_target_that_separation_sends_to_infinity_is_refused():
    data = DATA.assign(y=DATA.y * (DATA.year > 0))

    def of_years(numerator):
        return poisson(data, ["year"], [Target("t", numerator)], categorical=["year"])

    assert "'t'" in refusal("undefined_target", of_years, "exp(`year[1]`)")
    rates = data.groupby("year").y.sum() / data.groupby("year").time.sum()
    assert plug_ins(of_years("exp(`year[5]` - `year[1]`)")) == approx([rates[5] / rates[1]])


def test_average_effects_are_over_the_rows_that_are_kept():
    data, effects = DATA.assign(y=DATA.y * (DATA.year < 5)), [{"variable": "a"}]
    more = {"categorical": ["year"], "options": robust(), "targets": []}
    result, rest = (
        poisson(data, ["a", "b", "year"], average_effects=effects, **more),
        data[data.year < 5],
    )
    slope = result.diagnostics.parameters[1].estimate
    assert plug_ins(result) == approx([slope * rest.y.mean()])
    assert result.diagnostics.average_effects[0].n_obs == len(rest)
    by_year = [{"variable": "a", "by": "year"}]
    assert "'a[5]'" in refusal(
        "too_few_rows", poisson, data, ["a", "year"], average_effects=by_year, **more
    )


def test_an_event_where_the_mean_is_all_but_zero_still_counts():
    data = counts(level=4).assign(b=lambda d: d.b.mask(d.index == 0, 200.0))
    data.loc[0, "y"] = 1
    peer = smf.poisson("y ~ a + b + C(year)", data, exposure=data.time).fit(
        disp=0, method="bfgs", maxiter=500, gtol=1e-9
    )
    assert_equals_peer(poisson(data, absorb=["year"]), peer.params, peer.bse)


def test_one_tiny_outcome_is_not_separation():
    data = DATA.assign(
        y=DATA.y.where(DATA.index >= 30, 1e-9 * (DATA.index == 0)), d=DATA.index < 30
    )
    result = poisson(data, ["d"], [Target("d", "d")], options=robust())
    rates = data.groupby("d").y.sum() / data.groupby("d").time.sum()
    assert plug_ins(result) == approx([np.log(rates[True] / rates[False])])


def test_rows_with_no_exposure_and_no_events_are_dropped():
    result = poisson(DATA.assign(time=DATA.time * (DATA.y > 0)))
    assert result.sample.dropped == {"zero_exposure": (DATA.y == 0).sum()}
    assert "rows_dropped" in codes(result)


@pytest.mark.parametrize("absorb", [[], ["firm"]])
def test_overdispersion_gets_a_caution_under_classical_errors_only(absorb):
    data = counts(frailty=0.6)
    (warning,) = poisson(data, absorb=absorb).warnings
    assert (warning.code, warning.severity) == ("lack_of_fit", "caution")
    assert codes(poisson(data, absorb=absorb, options=robust())) == []
    assert codes(poisson(DATA.assign(y=DATA.y / 10), absorb=absorb)) == ["unreliable_interval"]


@pytest.mark.parametrize("level", [-2, 3])
def test_true_counts_are_covered_and_get_no_caution(level):
    results = [poisson(counts(seed, 400, level), absorb=["year"]) for seed in range(60)]
    low, high = np.transpose([result.estimates[0].confidence_interval for result in results])
    assert np.mean((low < -0.6) & (high > -0.6)) >= 0.88
    assert sum("lack_of_fit" in codes(result) for result in results) <= 1


def test_damped_steps_take_over_from_a_wrong_answer(monkeypatch):
    expected, iterate = plug_ins(poisson(options=robust())), irls.PoissonProblem._iterate

    def spoilt(problem, longest, wrong=(np.inf,)):
        found = iterate(problem, longest)
        if longest in wrong:
            found.means[:] *= 1.001
            found.coefficients[:] = 1
        return found

    monkeypatch.setattr(irls.PoissonProblem, "_iterate", spoilt)
    assert plug_ins(poisson(options=robust())) == approx(expected)
    monkeypatch.setattr(irls.PoissonProblem, "_iterate", lambda *given: spoilt(*given, given[1:]))
    refusal("numerical_failure", poisson, options=robust())


@pytest.mark.parametrize(
    ("change", "more", "code", "words"),
    [
        ({"y": DATA.y - 1}, {}, "invalid_outcome", "not negative"),
        ({"y": 0}, {}, "constant_column", "all zero"),
        ({"time": DATA.log_time}, {}, "invalid_outcome", "not its log"),
        ({"time": 0.0}, {}, "invalid_outcome", "above zero"),
        ({"b": 2 * DATA.a}, {}, "collinear_columns", "'a', 'b'"),
        ({"b": DATA.firm}, {"absorb": ["firm"]}, "collinear_columns", "absorb 'b'"),
        (
            {},
            {"absorb": ["firm"], "average_effects": [{"variable": "a"}]},
            "invalid_request",
            "exp(b)",
        ),
        ({}, {"options": Options(algorithm="gibbs")}, "invalid_request", "probit"),
        ({}, {"options": Options(method="analytic")}, "no_closed_form", "sampler"),
    ],
)
def test_bad_input_is_refused_by_name(change, more, code, words):
    assert words in refusal(code, poisson, DATA.assign(**change), **more)


@pytest.mark.parametrize(
    ("family", "field"),
    [
        ("linear", "exposure"),
        ("logit", "exposure"),
        ("poisson", "group"),
        ("poisson", "trials"),
        ("poisson", "event"),
    ],
)
def test_another_familys_field_is_refused(family, field):
    source = Regression(DATA, "y", ["a", "b"], family, **{field: "n"})
    assert field in refusal("invalid_request", estimate_ratio, source, targets=[RATIO])


JACKKNIFE = {"standard_errors": "cluster_jackknife", "cluster": "year"}


@pytest.mark.parametrize("absorb", [[], ["year"], ["firm"]])
def test_the_jackknife_equals_pyfixest_and_is_recommended(absorb):
    formula = " | ".join(["y ~ a + b", *absorb])
    peer = pyfixest.fepois(formula, DATA, iwls_tol=1e-12, vcov={"CRV3": "year"})
    result = poisson(exposure=None, absorb=absorb, **JACKKNIFE)
    assert_equals_peer(result, peer.coef(), peer.se())
    assert codes(result) == []
    assert "'cluster_jackknife'" in poisson(absorb=absorb, cluster="year").warnings[0].message


def test_the_jackknife_with_what_only_one_cluster_identifies():
    data = DATA.assign(treated=DATA.year == 0)
    dummies = poisson(data, ["a", "b", "year"], categorical=["year"], **JACKKNIFE)
    absorbed = poisson(data, absorb=["year"], **JACKKNIFE)
    # The dummies count in the small-sample factor, and nested effects don't.
    factor = np.sqrt((600 - 3) / (600 - 8))
    assert plug_ins(dummies, "std_error")[0] == approx(factor * plug_ins(absorbed, "std_error")[0])
    assert codes(dummies) == []
    (warning,) = poisson(data, ["a", "treated"], [Target("t", "treated")], **JACKKNIFE).warnings
    assert (warning.code, warning.severity) == ("few_clusters", "critical")
    with pytest.raises(InputError, match="Every other outcome is zero"):
        poisson(data.assign(y=data.y * data.treated), **JACKKNIFE)


def test_a_two_way_error_is_not_repaired_for_the_sake_of_other_coefficients():
    data = DATA.assign(region=DATA.firm % 4, kind=np.arange(600) // 7 % 9)
    roles = {"cluster": ["region", "year"], "categorical": ["kind"]}
    forward, backward = (
        poisson(data, ["a", "b", "kind"][::step], [Target("b", "b")], **roles) for step in (1, -1)
    )
    peer = fepois(data, "a + b + C(kind)", vcov={"CRV1": "region + year"})
    assert plug_ins(forward, "std_error") == approx([peer.se()["b"]], rel=1e-4)
    assert figures(forward, "std_error") == approx(figures(backward, "std_error"))


def test_average_effects_say_that_they_hold_the_exposure_and_omit_separated_rows():
    def effect(data, variable):
        regressors, effects = ["a", "log(time)", "year > 4"], [{"variable": variable}]
        return poisson(data, regressors, [], average_effects=effects, options=robust(draws=64))

    assert "dependent_terms" in codes(effect(DATA, "time"))
    assert "dependent_terms" not in codes(effect(DATA, "a"))
    separated = effect(DATA.assign(y=DATA.y * (DATA.year < 5)), "a")
    assert f"over the other {(DATA.year < 5).sum()} rows" in separated.warnings[0].message


def test_persistence_is_judged_on_the_target_and_not_on_the_intercept():
    rng = np.random.default_rng(0)
    a, cycle = rng.normal(size=400), np.sin(np.arange(400) / 20)
    data = {"a": a, "y": rng.poisson(np.exp(2 + cycle))}

    def warned(name):
        return codes(poisson(data, ["a"], [Target(name, name)], None, standard_errors="hac"))

    assert (warned("a"), warned("intercept")) == ([], ["unreliable_interval"])


def test_the_jackknife_refits_at_most_a_thousand_times():
    with pytest.raises(InputError, match="There are 1,001"):
        poisson(counts(rows=1001).assign(year=np.arange(1001)), **JACKKNIFE)
