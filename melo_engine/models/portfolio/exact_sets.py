"""Britten-Jones's (1999) confidence sets for the tangency weights.

The coefficients of a column of ones on the excess returns are proportional to the weights, and
their t tests are exact under normal returns. So a weight's set is Fieller's for its coefficient
over their sum. Each is solved for the distance from the minimum-variance weight.
"""

import numpy as np

from melo_engine.inference.confidence_sets import quadratic_sets
from melo_engine.inference.kinds.interface import Covariance, Sandwich
from melo_engine.models.portfolio.blend import Blend
from melo_engine.numerics.arrays import Floats, row_norms
from melo_engine.numerics.distributions import critical_t
from melo_engine.results.types import ConfidenceSet


def exact_sets(blend: Blend, covariance: Covariance, level: float) -> list[ConfidenceSet] | None:
    """None under shrinkage or a prior, where the moments are not the sample's."""
    posterior = blend.posterior
    periods, count = posterior.sample.n_periods, len(posterior.mean)
    if posterior.scatter is not posterior.sample.scatter:
        return None
    if count == 1:
        return [[(1.0, 1.0)]]
    critical = critical_t(level, covariance.degrees(periods - count))
    safest = blend.safe_direction / blend.safe_total
    tilt = blend.tangency_direction - blend.tangency_total * safest

    def exact() -> list[ConfidenceSet]:
        # The regression's test of x′β is: strength·(x′v)² ≤ x′S⁻¹x.
        strength = ((periods - count) / critical**2 + 1) / blend.opportunity
        apart = safest[:, None] * blend.white_ones
        apart -= posterior.inverse
        spread, signal = row_norms(apart) ** 2, strength * tilt**2
        square = strength * blend.tangency_total**2 - blend.safe_total
        discriminant = signal * blend.safe_total + spread * square
        return quadratic_sets(
            signal - spread, strength * blend.tangency_total * tilt, square, discriminant, safest
        )

    def from_rows(sandwich: Sandwich) -> list[ConfidenceSet]:
        root = critical * sandwich.root_of(_influences(blend), count)
        of_sum = root.sum(axis=0)
        root -= safest[:, None] * of_sum
        constant = tilt**2 - np.einsum("ij,ij->i", root, root)
        cross, square = (
            blend.tangency_total * tilt - root @ of_sum,
            blend.tangency_total**2 - float(of_sum @ of_sum),
        )
        return quadratic_sets(constant, cross, square, cross**2 - square * constant, safest)

    return covariance.select(exact, from_rows)


def _influences(blend: Blend) -> Floats:
    """Each period's influence on the coefficients, v/h, times h. X′X is S + T·μ̂μ̂′."""
    posterior = blend.posterior
    assert posterior.sample.deviations is not None
    rows = posterior.sample.deviations + posterior.mean
    fitted = rows @ blend.tangency_direction / blend.opportunity
    solved = (
        rows @ posterior.inverse @ posterior.inverse.T - fitted[:, None] * blend.tangency_direction
    )
    return np.asarray(solved * (blend.opportunity * (1 - fitted))[:, None])
