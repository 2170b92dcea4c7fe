"""The parts of a cost-effectiveness ratio, and their signs."""

import numpy as np
import pytest
from scipy import stats

from melo_engine import Draws, Means, Regression, Summary, Target, estimate_ratio
from tests.support.data import codes

ICER = Target("icer", "cost", "effect")


def quadrants(result):
    (signs,) = result.diagnostics.signs
    return [
        signs.both_positive,
        signs.both_negative,
        signs.only_numerator_positive,
        signs.only_denominator_positive,
    ]


def counted(draws):
    cost, effect = draws.T > 0
    pairs = (cost & effect, ~cost & ~effect, cost & ~effect, ~cost & effect)
    return [each.mean() for each in pairs]


@pytest.mark.parametrize("degrees", [4, None])
@pytest.mark.parametrize("correlation", [-1, -0.7, 0, 0.95])
@pytest.mark.parametrize("means", [(0.8, -0.3), (0.5, 0.5)])
def test_the_closed_form_equals_counting(means, correlation, degrees):
    covariance = [[1, correlation], [correlation, 1]]
    posterior = stats.multivariate_t(means, covariance, degrees or np.inf, allow_singular=True)
    fit = Summary(dict(zip(["cost", "effect"], means, strict=True)), covariance, degrees)
    expected = counted(posterior.rvs(100_000, random_state=0))
    assert quadrants(estimate_ratio(fit, targets=[ICER])) == pytest.approx(expected, abs=0.005)


def test_supplied_draws_are_counted():
    draws = np.random.default_rng(0).normal([1, 0.5], 1, (400, 2))
    result = estimate_ratio(Draws({"cost": draws[:, 0], "effect": draws[:, 1]}), targets=[ICER])
    assert quadrants(result) == pytest.approx(counted(draws))


def trial(cost, effect):
    arm = np.repeat(["new", "old"], 50)
    noise = np.random.default_rng(0).normal(size=(2, 100))
    data = {
        "arm": arm,
        "cost": cost * (arm == "new") + noise[0],
        "qaly": effect * (arm == "new") + noise[1],
    }
    target = Target("ratio", "cost[new] - cost[old]", "qaly[new] - qaly[old]")
    return estimate_ratio(Means(data, ["cost", "qaly"], "arm"), targets=[target])


def test_a_fall_in_the_effect_turns_the_reading_round():
    result = trial(-6, -3)
    assert codes(result) == ["misleading_signs"] and "better" in result.warnings[0].message
    assert result.diagnostics.numerators[0].estimate == pytest.approx(-6, abs=0.5)
    assert result.diagnostics.denominators[0].estimate == pytest.approx(-3, abs=0.5)
    assert "no saving" in trial(6, -3).warnings[0].message
    assert codes(trial(6, 3)) == codes(trial(-6, 3)) == []


def test_a_value_of_time_is_not_warned_of():
    fit = Summary({"time": -0.06, "cost": -0.2}, std_errors={"time": 0.005, "cost": 0.01})
    assert codes(estimate_ratio(fit, targets=[Target("value", "time", "cost")])) == []


def test_the_summary_shows_the_signs_whatever_the_names():
    def summary(effect):
        fit = Summary({"c": -6, "e": effect}, std_errors={"c": 1, "e": 0.5})
        return str(estimate_ratio(fit, targets=[Target("r", "c", "e")]))

    assert "both negative" in summary(-3) and "both negative" not in summary(3)


def test_a_regression_gives_the_parts_of_a_target_named_for_cost_effectiveness():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 100))
    source = Regression({"a": a, "b": b, "y": noise - 6 * a - 3 * b}, "y", ["a", "b"])
    result = estimate_ratio(source, targets=[Target("icer", "a", "b")])
    assert quadrants(result) == pytest.approx([0, 1, 0, 0])
    assert result.diagnostics.numerators[0].estimate == pytest.approx(-6, abs=0.5)
    assert codes(result) == ["misleading_signs"]
    assert codes(estimate_ratio(source, targets=[Target("cost_of_time", "a", "b")])) == []
