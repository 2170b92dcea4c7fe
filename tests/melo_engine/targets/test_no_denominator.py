"""A monotone function of one index is that function of the index's estimate."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.processes import ROOT
from melo_engine import Draws, Means, Regression, Summary, Target, estimate_ratio
from tests.support.data import choices, codes, figures
from tests.support.estimates import run

FEW = {"draws": 512}
WIDE = Summary({"a": 0.2, "b": 0.5}, std_errors={"a": 1.0, "b": 1.0})
SOURCES = {
    "linear": lambda data: Regression(data, "y", ["a", "b"]),
    "probit": lambda data: Regression(data, "y", ["a", "b"], "probit"),
    "logit": lambda data: Regression(data, "y", ["a", "b"], "logit"),
    "means": lambda data: Means(data, ["a", "b"]),
    "summary": lambda data: Summary(data[["a", "b"]].mean(), data[["a", "b"]].cov()),
}


def estimates(source, *numerators, **keywords):
    return estimate_ratio(source, targets=[Target(each, each) for each in numerators], **keywords)


@pytest.mark.parametrize("source", SOURCES)
@settings(max_examples=5)
@given(seed=st.integers(0, 999), index=st.sampled_from(["b", "2*a - b + 1"]), robust=st.booleans())
def test_an_exponential_and_its_inverse_are_reciprocal(source, seed, index, robust):
    kind = "robust" if robust and source != "summary" else "classical"
    source = SOURCES[source](choices(seed, rows=40))
    up, down = (
        estimates(source, text, standard_errors=kind, sampler=FEW).estimates[0]
        for text in (f"exp({index})", f"exp(-({index}))")
    )
    assert up.estimate * down.estimate == pytest.approx(1)
    assert up.std_error / up.estimate == pytest.approx(down.std_error / down.estimate)
    assert np.multiply(up.confidence_interval, down.confidence_interval[::-1]) == pytest.approx(1)


def test_an_odds_ratio_is_the_exponential_of_its_coefficient():
    result = run(json.loads((ROOT / "tests/fixtures/faults/odds_ratio.json").read_text()))
    ratio, inverse, coefficient = result["estimates"]
    assert (ratio["estimate"], inverse["estimate"]) == pytest.approx((9.9, 0.101), rel=0.01)
    assert ratio["estimate"] == pytest.approx(np.exp(coefficient["estimate"]))
    assert ratio["std_error"] == pytest.approx(ratio["estimate"] * coefficient["std_error"])
    assert [each["severity"] for each in result["warnings"]] == ["info"]


def test_spectors_odds_ratio_is_near_maximum_likelihoods():
    data = sm.datasets.spector.load_pandas().data
    result = estimates(Regression(data, "GRADE", ["GPA", "TUCE", "PSI"], "logit"), "exp(PSI)")
    (entry,) = result.estimates
    assert entry.plug_in.estimate == pytest.approx(10.79, rel=1e-3)
    assert 1 < entry.estimate / entry.plug_in.estimate < 1.7
    assert codes(result) == ["unreliable_interval"]


def test_few_events_put_only_the_credible_intervals_of_sizes_in_doubt():
    def warnings(copies, *targets):
        data = sm.datasets.spector.load_pandas().data.assign(n=copies)
        source = Regression(data, "GRADE", ["GPA", "PSI"], "logit")
        found = estimate_ratio(source, targets=targets, weights="n", weights_kind="frequency")
        return [each for each in found.warnings if "rarer outcome" in each.message]

    targets = Target("b", "PSI"), Target("odds", "exp(PSI)"), Target("ratio", "PSI", "GPA")
    (warning,) = warnings(1, *targets[:2])
    assert warning.severity == "info" and "'b', 'odds' may" in warning.message
    assert warnings(3, *targets) == warnings(1, targets[2]) == []


def test_only_unbounded_monotone_functions_leave_the_posterior_mean():
    monotone = estimates(WIDE, "b^3", "100*(exp(b) - 1)", "b + exp(2*b)")
    assert figures(monotone) == pytest.approx([0.125, 100 * np.expm1(0.5), 0.5 + np.e])
    others = estimates(WIDE, "b^2", "b^3 - b", "normal_cdf(b)")
    assert figures(others) == pytest.approx([1.25, 1.125, 0.6382], rel=0.08)


def test_a_target_of_supplied_draws_stays_their_mean():
    draws = np.random.default_rng(0).normal(size=500)
    assert figures(estimates(Draws({"b": draws}), "exp(b)")) == pytest.approx(np.exp(draws).mean())
