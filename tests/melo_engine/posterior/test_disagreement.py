"""`estimates_disagree`, in each model."""

from functools import partial

import numpy as np

from melo_engine import (
    Bounds,
    NormalPrior,
    Summary,
    Target,
    estimate_portfolio,
    estimate_probit,
    estimate_production,
    estimate_ratio,
)
from tests.support.data import choices, codes, returns

CODE = "estimates_disagree"


def message(result):
    return next(each.message for each in result.warnings if each.code == CODE)


def test_only_the_estimates_that_no_other_warning_explains_are_named():
    fit = Summary({"a": 0.05, "b": 0.05, "c": 9.0}, std_errors={"a": 1.0, "b": 1.0, "c": 1.0})
    targets = [
        Target("curved", "a^2 + b^2"),
        Target("weak", "b^3", "b"),
        Target("plain", "c^2 + a"),
    ]
    result = estimate_ratio(fit, targets=targets)
    assert "'curved'" in message(result) and "Trust the plug-in" in message(result)
    assert "'plain'" not in message(result) and "'weak'" not in message(result)
    assert "weak_denominator" in codes(result) and result.estimates[1].estimate > 2


def test_the_distance_is_taken_on_the_scale_of_the_interval():
    # The mean, 1.01, is five of the delta method's errors from 0.01, but within (0.1 ± 1)².
    fit = Summary({"b": 0.1}, std_errors={"b": 1.0})
    assert CODE not in codes(estimate_ratio(fit, targets=[Target("square", "b^2")]))


def test_a_prior_that_overrules_the_data_is_noticed():
    roles = {"outcome": "y", "regressors": ["a", "b"], "at": [{"a": 1}]}
    assert codes(estimate_probit(choices(), **roles)) == []
    result = estimate_probit(choices(), **roles, prior=NormalPrior(0, 0.005))
    assert "'probability at point 1'" in message(result) and "prior" in message(result)


def test_shrinkage_by_a_variance_that_the_robust_errors_deny_is_noticed():
    # The noisy rows are where they say nothing of the optimum.
    x = np.repeat([-1.0, 0.0, 1.0], [4, 60, 4])
    noise = np.random.default_rng(0).normal(size=68) * np.where(x == 0, 2.0, 0.01)
    noise[x == 0] -= noise[x == 0].mean()
    data = {"x": x + 2, "y": x - x**2 + noise}
    roles = {"output": "y", "input": "x", "output_price": 1, "input_price": 0}
    assert "robust set" in message(estimate_production(data, **roles, standard_errors="robust"))


def test_shrunk_and_limited_portfolios_are_exempt():
    # Two clusters make the plug-in's error far too small.
    data = returns(1, 60, 3, 0.012).assign(half=np.arange(60) % 2)
    estimate = partial(estimate_portfolio, data, assets=["A0", "A1", "A2"], cluster="half")
    assert "minimum variance" in message(estimate())
    assert CODE not in codes(estimate(bounds=Bounds(lower=-5)))
    assert CODE not in codes(estimate(shrinkage="ledoit_wolf"))
