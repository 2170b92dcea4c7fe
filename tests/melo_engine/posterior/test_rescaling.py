"""A credible interval allows for the kind of standard error, in every model."""

import json

import numpy as np
import pytest

from harness.processes import ROOT
from melo_engine import (
    Bounds,
    Equation,
    Regression,
    Target,
    estimate_iv_system,
    estimate_portfolio,
    estimate_probit,
    estimate_production,
    estimate_ratio,
)
from tests.support.data import choices, figures, market, production_trial, returns
from tests.support.estimates import run

COPIES = 4


def regression(data, numerator, denominator="1", family="linear", **keywords):
    source = Regression(data, "y", ["a", "b"], family)
    return estimate_ratio(source, targets=[Target("t", numerator, denominator)], **keywords)


def production(data, **keywords):
    roles = {"output": "weight", "input": "feed", "output_price": 0.3, "input_price": 0.06}
    return estimate_production(data, **roles, **keywords)


def iv(data, **keywords):
    equations = [Equation("y", ["x1"], ["w"])]
    return estimate_iv_system(data, equations=equations, instruments=["z1", "z2"], **keywords)


def portfolio(data, **keywords):
    return estimate_portfolio(data, assets=["A0", "A1", "A2"], **keywords)


MODELS = {
    "linear": (choices, lambda data, **k: regression(data, "b", "a", **k)),
    "nonlinear": (choices, lambda data, **k: regression(data, "a*b", **k)),
    "logit": (
        lambda: choices(rows=150),
        lambda data, **k: regression(data, "b", "a", "logit", **k),
    ),
    "probit": (
        choices,
        lambda data, **k: estimate_probit(data, outcome="y", regressors=["a", "b"], **k),
    ),
    "production": (production_trial, production),
    "iv": (market, iv),
    "portfolio": (lambda: returns(periods=400), portfolio),
    "limited": (
        lambda: returns(periods=1500, premium=0.03),
        lambda data, **k: portfolio(data, bounds=Bounds(lower=-1), **k),
    ),
}


def lengths(result):
    return np.diff(figures(result, "credible_interval"))[:, 0]


@pytest.mark.parametrize("model", MODELS)
def test_copies_of_rows_in_clusters_of_their_own_dont_shorten_a_credible_interval(model):
    make, estimate = MODELS[model]
    data = make().assign(unit=lambda frame: frame.index)
    copies = data.loc[data.index.repeat(COPIES)].reset_index(drop=True)
    keywords = {"method": "sampler", "sampler": {"draws": 300 if model == "limited" else 2048}}
    once = estimate(data, standard_errors="robust", **keywords)
    clustered = estimate(copies, cluster="unit", **keywords)
    # The plain posterior's intervals would be half as long.
    np.testing.assert_allclose(lengths(clustered), lengths(once), rtol=0.2)


def test_a_law_that_varies_by_state_gets_the_interval_of_its_states():
    request = json.loads(
        (ROOT / "tests/fixtures/faults/clustered_credible_interval.json").read_text()
    )
    (law,) = run(request)["estimates"]
    assert law["credible_interval"] == pytest.approx([-0.613, 0.924], abs=0.02)


def test_credible_intervals_cover_with_five_clusters():
    rng, cluster = np.random.default_rng(0), np.arange(60) % 5
    covered = []
    for _ in range(250):
        a, b, noise = rng.normal(size=(3, 60))
        y = (1 + 0.5 * rng.normal(size=5)[cluster]) * a + 0.5 * noise
        data = {"y": y, "a": a, "b": b, "cluster": cluster}
        result = regression(data, "a", cluster="cluster", method="sampler", sampler={"draws": 500})
        low, high = result.estimates[0].credible_interval
        covered.append(low < 1 < high)
    assert 0.91 <= np.mean(covered) <= 0.98


def test_perfect_predictions_dont_make_a_robust_credible_interval_short():
    data = choices(rows=60).assign(y=lambda frame: 1.0 * (frame.a > 0))
    plain = regression(data, "a", family="logit")
    robust = regression(data, "a", family="logit", standard_errors="robust")
    assert lengths(robust) == pytest.approx(lengths(plain), rel=0.05)
