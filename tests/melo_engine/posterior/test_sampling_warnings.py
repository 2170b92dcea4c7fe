"""Too few effective draws are critical in every model, and the remedy that is named works."""

import re

import numpy as np
import pandas as pd
import pytest

from melo_engine import Draws, Options, Regression, Summary, Target, estimate_ratio
from tests.melo_engine.posterior import test_monte_carlo as models
from tests.support.data import codes


def warning_of(result):
    (found,) = (each for each in result.warnings if each.code == "high_mc_error")
    return found


def advised_draws(warning):
    return int(re.search(r"(?:to|about) ([\d,]{5,})", warning.message)[1].replace(",", ""))


def nonlinear(degrees=12, **options):
    summary = Summary({"a": 0.4, "b": 0.6}, [[0.01, -0.003], [-0.003, 0.01]], degrees)
    return estimate_ratio(summary, targets=[Target("r", "a*a", "b")], options=Options(**options))


def logit(**options):
    source = Regression(models.CHOICES, "y", ["a", "b"], "logit")
    return estimate_ratio(source, targets=[Target("r", "b", "a")], options=Options(**options))


CLOSED_FORMS = [models.production, models.iv_system, models.portfolio, models.ratio]


@pytest.mark.parametrize("model", [*CLOSED_FORMS, nonlinear, logit, models.probit])
def test_few_draws_are_critical_and_each_remedy_works(model):
    warning = warning_of(model(method="sampler", draws=60))
    assert warning.severity == "critical"
    assert "high_mc_error" not in codes(model(method="sampler", draws=advised_draws(warning)))
    assert ("analytic" in warning.message) == (model in CLOSED_FORMS)
    if model in CLOSED_FORMS:
        assert "high_mc_error" not in codes(model(method="analytic"))


def test_supplied_draws_are_to_be_sent_not_set():
    def estimate(count):
        draws = Draws({"a": np.random.default_rng(0).normal(1, 0.1, count)})
        return estimate_ratio(draws, targets=[Target("r", "1", "a")])

    warning = warning_of(estimate(60))
    assert (warning.severity, "send about" in warning.message) == ("critical", True)
    assert codes(estimate(advised_draws(warning))) == []


def test_more_draws_are_not_advised_where_they_have_no_variance():
    assert warning_of(nonlinear(degrees=4)).message.endswith("would not help. Send more rows.")


def test_an_algorithm_that_degenerates_is_to_be_left_out():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=300), "level": np.arange(300) % 60})
    data["y"] = data.x + rng.logistic(size=300) > 0

    def estimate(**options):
        return estimate_ratio(
            Regression(data, "y", ["x", "level"], "logit"),
            targets=[Target("x", "x")],
            categorical=["level"],
            options=Options(**options),
        )

    warning = warning_of(estimate(algorithm="importance"))
    assert (warning.severity, "Leave `algorithm`" in warning.message) == ("critical", True)
    assert "high_mc_error" not in codes(estimate())
