import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx

from melo_engine import estimate_production
from melo_engine.data.sample import Sample
from melo_engine.inference.covariance import NO_ROWS
from melo_engine.models.production.lack_of_fit import WiderFit
from melo_engine.posterior.student import fit_regression
from tests.support.data import codes, with_errors

ROLES = {"output": "y", "input": "x", "output_price": 1, "input_price": 0.1}


@pytest.mark.parametrize(
    ("wobble", "rival", "name"),
    [
        (lambda x: np.cos(9 * x), "C(x)", "replicates"),
        (lambda x: x**3, "x + I(x**2) + I(x**3) + I(x**4)", "quartic"),
    ],
)
def test_the_statistic_is_the_f_test_of_the_two_fits(wobble, rival, name):
    rng = np.random.default_rng(0)
    x, control = np.tile(np.linspace(-1, 1, 12), 4), rng.normal(size=48)
    data = pd.DataFrame({"x": x, "c": control, "y": wobble(x) + control + rng.normal(0, 0.1, 48)})
    quadratic = smf.ols("y ~ x + I(x**2) + c", data).fit()
    statistic, p_value, _ = smf.ols(f"y ~ {rival} + c", data).fit().compare_f_test(quadratic)
    sample = Sample(["x", "x^2", "c", "y"], [x, x**2, control, data["y"].to_numpy()])
    fit = fit_regression(sample.names, sample.values, sample, NO_ROWS)
    test = WiderFit.quartic(x, [control], fit).rejection()
    assert (test.name, test.statistic, test.p_value) == (name, approx(statistic), approx(p_value))


@pytest.mark.parametrize(
    ("doses", "errors"),
    [
        (np.tile(np.arange(8.0), 3), "classical"),
        (np.linspace(0, 7, 15), "classical"),
        (np.linspace(0, 7, 60), "robust"),
        (np.repeat(np.linspace(0, 7, 30), 5), "cluster"),
    ],
)
def test_a_true_quadratic_is_rejected_in_at_most_one_sample_of_a_hundred(doses, errors):
    rng = np.random.default_rng(1)
    plots = np.unique(doses, return_inverse=True)[1]
    rejected = 0
    for _ in range(600):
        noise = rng.normal(0, 0.2, len(doses)) * (0.2 + doses / 3 if errors == "robust" else 1)
        noise += rng.normal(0, 0.2, plots.max() + 1)[plots] * (errors == "cluster")
        data = {"x": doses, "y": doses - 0.1 * doses**2 + noise}
        result = estimate_production(data, **ROLES, options=with_errors(errors, plots))
        rejected += "lack_of_fit" in codes(result)
    assert rejected <= 6


def test_a_slight_misfit_that_leaves_the_optimum_is_a_caution():
    x = np.linspace(0, 7, 5000)
    y = x - 0.1 * x**2 + 0.01 * np.sin(x) + np.random.default_rng(0).normal(0, 0.01, 5000)
    (warning,) = estimate_production({"x": x, "y": y}, **ROLES).warnings
    assert (warning.code, warning.severity) == ("lack_of_fit", "caution")
