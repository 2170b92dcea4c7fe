"""The mode, the profile likelihood and the fallback sampler, against other ways to the same."""

import numpy as np
import pytest
from pytest import approx

from melo_engine import Options
from melo_engine.numerics.solvers.newton import Local, maximise
from melo_engine.posterior.likelihood import profile, sampling
from tests.melo_engine.models.probit.test_estimate import (
    STEP,
    assert_agrees,
    by_quadrature,
    on_temperature,
    standardised,
)
from tests.support.data import challenger_flights, refusal


def log_cosh(point):
    slope = np.tanh(point - 3)
    return Local(-float(np.logaddexp(point - 3, 3 - point).sum()), -slope, np.diag(1 - slope**2))


def test_a_trust_region_takes_over_where_the_curvature_underflows():
    point, root = maximise(log_cosh, np.array([60.0, 0.0]), "The peak")
    assert point == approx([3, 3])
    assert root == approx(np.eye(2))


@pytest.mark.parametrize(
    "function",
    [
        lambda point: Local(float(point.sum()), np.ones(1), np.zeros((1, 1))),
        lambda point: Local(-float(point @ point), 1 - 2 * point, 2 * np.eye(1)),
        lambda point: Local(np.nan, np.ones(1), np.eye(1)),
    ],
    ids=["no maximum", "a wrong gradient", "no height"],
)
def test_no_point_is_returned_unverified(function):
    with np.errstate(all="ignore"):
        assert "The peak" in refusal(
            "numerical_failure", maximise, function, np.zeros(1), "The peak"
        )


def test_an_end_of_the_profile_that_doesnt_converge_is_bracketed(monkeypatch):
    def ends():
        result = on_temperature(challenger_flights(), 55, 70, options=Options(draws=64))
        return np.ravel([entry.robust_confidence_set for entry in result.estimates[1::2]])

    usual = ends()
    monkeypatch.setattr(profile, "MOST_STEPS", 1)
    assert ends() == approx(usual, abs=1e-4)


@pytest.mark.parametrize(
    ("data", "point", "spread", "half_width"),
    [(challenger_flights(), 68, 100, 7), (STEP, 6, 2.5, 14)],
)
def test_hamiltonian_chains_equal_quadrature(data, point, spread, half_width, monkeypatch):
    monkeypatch.setattr(sampling, "USABLE_EFFICIENCY", 1.0)
    result = on_temperature(data, point, options=Options(draws=16_000))
    assert result.settings.algorithm == "hamiltonian"
    assert_agrees(result, by_quadrature(data, [point], standardised(spread), half_width))
