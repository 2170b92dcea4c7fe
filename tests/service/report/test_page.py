"""What the page says and draws, read from its HTML."""

import math
import re
from statistics import NormalDist

import pytest
from hypothesis import given
from hypothesis import strategies as st

from melo_engine import Bounds
from melo_service.models import MODELS
from melo_service.models.probit.picture import free_regressor
from melo_service.report.axis import Axis
from melo_service.report.numerals import confidence_set, figure, measured, span
from melo_service.report.page import render_report
from melo_service.schemas.jobs import Job
from tests.service.report import jobs
from tests.service.report.jobs import text_of
from tests.support.data import production_trial
from tests.support.estimates import production, run

LARGEST_PAGE = 120_000


def picture_of(job):
    return MODELS[job["model"]].report.figures(Job.model_validate(job).result)[0]


def test_warnings_come_first_in_plain_words():
    job = jobs.ratio(5, 0.001)
    job["result"]["warnings"].append({"code": "new_kind", "message": "'credible_interval' is odd"})
    text = text_of(job)
    assert text.index("The data hardly pin this ratio down") < text.index("Estimates")
    assert "go by the robust set" in text
    assert "New kind new_kind 'credible_interval' is odd" in text
    assert "No warnings" not in text
    assert "No warnings" in text_of(jobs.ratio(5, 50))


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        # 0.001·5 / (0.001² + 1), beside 5 / 0.001; Fieller's ends are ±√(25 / 1.96² − 1).
        (
            lambda: jobs.ratio(5, 0.001),
            ["0.005000", "5,000, off the scale", "−∞ to −2.348, or 2.3"],
        ),
        (lambda: jobs.ratio(0.5, 0.5), ["Robust set any value"]),
        (lambda: jobs.instrumented(1, direct_effect=2), ["Robust set empty: no value fits"]),
        (jobs.separated, ["Plug-in does not exist", "Separation yes"]),
        (lambda: jobs.production(1, 0.01, 1), ["not concave, so the marked input is not"]),
        (
            lambda: jobs.portfolio(["A", "B"], mean=-0.02, bounds=Bounds(lower=0)),
            ["There is no plug-in portfolio"],
        ),
        (lambda: jobs.portfolio(["A"]), ["A 1.000"]),
        (lambda: jobs.probit([], []), ["Odds point 1 "]),
    ],
)
def test_unusual_results_are_spelt_out(build, expected):
    text = text_of(build())
    assert [phrase for phrase in expected if phrase not in text] == []
    assert not re.search(r"\b(None|nan|inf)\b", text)


@pytest.mark.parametrize(
    ("job", "expected", "refreshes"),
    [
        (jobs.job("queued"), "Waiting for a worker", True),
        (jobs.job("running", progress=0.999), "99% done", True),
        (jobs.job("running", attempts=2), "this is attempt 2", True),
        (jobs.job("cancelled"), "This job was cancelled", False),
        (jobs.failed("Rescale the data."), "failed numerical_failure Rescale the data.", False),
    ],
)
def test_a_job_without_a_result_says_why(job, expected, refreshes):
    assert expected in text_of(job)
    assert ('http-equiv="refresh"' in render_report(job)) == refreshes


def test_2000_assets_give_a_small_page_of_the_largest_positions():
    job = jobs.portfolio([f"T{index}x" for index in range(2000)], shrinkage="ledoit_wolf")
    weights, page = job["result"]["weights"], render_report(job)
    by_size = sorted(weights, key=lambda asset: -abs(weights[asset]))
    assert set(re.findall(r"T\d+x", page)) == set(by_size[:100])
    assert "largest 100 of 2,000 positions" in page
    assert len(page) < LARGEST_PAGE


def test_1000_points_give_a_small_page_that_spans_them():
    job = jobs.probit(["age"], [{"age": 20 + step / 20} for step in range(1000)])
    page, marks = render_report(job), picture_of(job).marks
    assert "first 100 of 2,000 estimates" in page
    assert "40 of the 1,000 points" in page
    assert (marks[0].x, marks[-1].x) == (20, 69.95)
    assert len(page) < LARGEST_PAGE


@pytest.mark.parametrize("origin", [0, 1e6])
def test_the_production_curve_is_the_one_behind_the_data(origin):
    curve = picture_of(jobs.production(1.1, -0.01, 1e-3, origin))
    for x in (0, 30, 100):
        assert curve.function(origin + x) == pytest.approx(1.1 * x - 0.01 * x**2, abs=0.01)
    assert [mark.x - origin for mark in curve.marks] == pytest.approx([50, 50], abs=0.01)


@pytest.mark.parametrize(
    ("regressors", "axis"),
    [(["age", "income"], "age"), (["age", "age^2", "site"], "Probit index, x′β")],
)
def test_the_probability_curve_passes_through_the_plug_ins(regressors, axis):
    job = jobs.probit(regressors, [{"age": age} for age in (25, 45, 60)])
    curve, chances = picture_of(job), job["result"]["estimates"][1::2]
    assert curve.x_name == axis
    assert len(curve.marks) == 3
    for mark in curve.marks:
        chance = chances[int(mark.text) - 1]
        assert mark.y == chance["estimate"]
        assert curve.function(mark.x) == pytest.approx(chance["plug_in"]["estimate"], abs=1e-3)


@pytest.mark.parametrize(
    ("moved", "fixed", "is_free"),
    [
        ("age", "income", True),
        ("log(age)", "log(income)", True),
        ("age", "age^2", False),
        ("log(age)", "Age*income", False),
        ("exper", "expersq", False),
        ("site[S2]", "income", False),
    ],
)
def test_a_regressor_is_varied_alone_only_if_nothing_derives_from_it(moved, fixed, is_free):
    points = [{moved: value, fixed: 1.0} for value in (0.0, 1.0)]
    assert free_regressor(points) == (moved if is_free else None)


def test_the_plug_ins_interval_follows_the_confidence_level():
    job = jobs.example("fish_market", confidence_level=0.8, method="analytic")
    (strip,), plug_in = picture_of(job).strips, job["result"]["estimates"][0]["plug_in"]
    (segment,) = next(lane for lane in strip.lanes if lane.name == "2SLS").segments
    upper = plug_in["estimate"] + NormalDist().inv_cdf(0.9) * plug_in["std_error"]
    assert segment.end == strip.axis.position(upper)


def test_numbers_keep_the_digits_that_matter():
    assert figure(-0.91895) == "−0.9190"
    assert figure(2.5e-12) == "2.500e−12"
    assert measured(1_000_050.123, 0.04) == "1,000,050.123"
    assert span((2.1984, 1.78298e10)) == "2.198 to 1.783e10"
    assert confidence_set([(1.5, None)], 1) == "1.500 to ∞"


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=3))
def test_any_values_get_an_axis_with_distinct_ticks(values):
    axis = Axis.around(values[:1], values, 3)
    assert all(0 <= axis.position(value) <= 100 for value in [*values, math.inf])
    assert len({tick.text for tick in axis.ticks}) == len(axis.ticks) >= 2


def test_the_page_says_which_rows_were_used():
    trial = production_trial().assign(pen=lambda frame: frame.index >= 3)
    result = run(production(trial, weights="pen"))
    text = text_of(jobs.ratio(5, 50) | {"model": "quadratic_production", "result": result})
    assert f"Rows used {len(trial) - 3} Dropped for zero weights 3" in " ".join(text.split())


def test_absorbed_effects_give_the_curve_of_their_dummies():
    trial = production_trial().assign(pen=lambda frame: frame.pen % 5)
    job = jobs.ratio(5, 50) | {"model": "quadratic_production"}
    absorbed = job | {"result": run(production(trial, absorb=["pen"]))}
    dummies = job | {"result": run(production(trial, controls=["pen"], categorical=["pen"]))}
    assert picture_of(absorbed).function(7) == pytest.approx(picture_of(dummies).function(7))
    assert "Absorbed levels of pen" in text_of(absorbed)


def test_average_effects_are_drawn_beside_no_effect():
    slope = [{"variable": "temperature"}]
    for job in (jobs.example("adjusted_risks"), jobs.example("challenger", average_effects=slope)):
        page = render_report(job)
        assert "Average effects" in page and "average slope" in page and "No effect" in page


def test_the_parts_of_a_ratio_are_shown_where_their_signs_are_in_doubt():
    summary = {"estimates": {"cost": -5, "qaly": -1}, "std_errors": {"cost": 1, "qaly": 0.2}}
    targets = [{"name": "icer", "numerator": "cost", "denominator": "qaly"}]
    page = render_report(jobs.example("long_run_multiplier", summary=summary, targets=targets))
    assert "The parts of icer" in page and "meaning round" in page
