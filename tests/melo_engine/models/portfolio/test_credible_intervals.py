"""Credible intervals beside sandwich errors, against simulated truth."""

import numpy as np
import pytest
from pytest import approx

from melo_engine import Bounds, Moments, estimate_portfolio
from tests.support.data import figures, plug_ins, with_errors

MEAN = np.array([0.02, 0.016, 0.012, 0.006])
COVARIANCE = 0.04**2 * (0.3 + 0.7 * np.eye(4))
CLUSTERS = np.arange(400) % 8


def credible(seed, shared, kind, draws, **request):
    """`shared` is the share of the variance that a cluster's periods have in common."""
    rng = np.random.default_rng(seed)
    own, common = rng.normal(size=(400, 4)), rng.normal(size=(8, 4))[CLUSTERS]
    noise = np.sqrt(1 - shared) * own + np.sqrt(shared) * common
    options = with_errors(kind, CLUSTERS, method="sampler", draws=draws, seed=seed)
    table = MEAN + noise @ np.linalg.cholesky(COVARIANCE).T
    return figures(estimate_portfolio(table, options=options, **request), "credible_interval").T


@pytest.mark.parametrize(("limits", "samples"), [({}, 40), ({"bounds": Bounds(0)}, 20)])
def test_clustered_intervals_cover_where_classical_ones_do_not(limits, samples):
    truth = plug_ins(estimate_portfolio(Moments(MEAN, COVARIANCE, 10**7), **limits))[:3]

    def coverage(kind):
        ends = np.array([credible(seed, 0.15, kind, 100, **limits) for seed in range(samples)])
        return np.mean((ends[:, 0, :3] <= truth) & (truth <= ends[:, 1, :3]))

    assert coverage("cluster") > 0.85 and coverage("classical") < 0.7


@pytest.mark.parametrize(
    "request_",
    [
        {},
        {"bounds": Bounds(0, 0.6)},
        {"prior": {"mean": 0.015, "mean_periods": 400}},
        {"prior": {"covariance": COVARIANCE, "covariance_periods": 2000}},
    ],
)
def test_robust_intervals_are_the_posteriors_on_normal_returns(request_):
    robust, plain = (credible(1, 0, kind, 20_000, **request_) for kind in ("robust", "classical"))
    assert robust == approx(plain, abs=0.035)
