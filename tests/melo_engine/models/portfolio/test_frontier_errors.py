"""The closed form of the unconstrained standard errors, against the general delta method."""

import numpy as np
import pytest

from melo_engine import Options
from melo_engine.data import Sample
from melo_engine.inference.kinds.interface import Classical
from melo_engine.models.portfolio.moments.posterior import form_posterior
from melo_engine.models.portfolio.moments.sample import summarise
from melo_engine.models.portfolio.target.delta_method import covariance_root
from melo_engine.models.portfolio.target.frontier_errors import melo_root, tangency_root
from melo_engine.models.portfolio.target.plug_in import tangency
from melo_engine.models.portfolio.target.unconstrained import UnconstrainedMelo


@pytest.mark.parametrize("shrinkage", [None, "ledoit_wolf"])
@pytest.mark.parametrize("n_assets", [1, 2, 3, 12])
@pytest.mark.parametrize("means", ["apart", "equal", "negative"])
def test_the_covariance_is_the_general_method_s(means, n_assets, shrinkage):
    values = np.random.default_rng(n_assets).normal(0.01, 0.04, (n_assets, 60))
    if means == "equal":
        values += 0.01 - values.mean(axis=1, keepdims=True)
    sample = Sample(list(map(str, range(n_assets))), -values if means == "negative" else values)
    posterior = form_posterior(summarise(sample, 0.0, None), shrinkage, None)
    solution, classical = UnconstrainedMelo(posterior), Classical(sample, Options())
    for root, change in (
        (melo_root(solution), solution.differential()),
        (tangency_root(solution), tangency(solution)[1]),
    ):
        general = covariance_root(change, posterior, classical)
        np.testing.assert_allclose(root @ root.T, general @ general.T, rtol=1e-9, atol=1e-14)
