"""Britten-Jones's (1999) confidence sets for the tangency weights.

The coefficients of a column of ones on the excess returns are proportional to the weights, and
their t tests are exact under normal returns. So a weight's set is Fieller's for its coefficient
over their sum. Each is solved for the distance from the minimum-variance weight.
"""

import numpy as np

from melo_engine.inference.confidence_sets import quadratic_sets
from melo_engine.inference.kinds.interface import Covariance, Sandwich
from melo_engine.models.portfolio.target.unconstrained import UnconstrainedMelo
from melo_engine.numerics.arrays import Floats, row_squares
from melo_engine.numerics.distributions import critical_t
from melo_engine.results.types import ConfidenceSet


def exact_sets(
    solution: UnconstrainedMelo, covariance: Covariance, level: float
) -> list[ConfidenceSet] | None:
    """None under shrinkage, a prior or views, where the moments are not the sample's."""
    posterior = solution.posterior
    periods, count = posterior.sample.n_periods, len(posterior.mean)
    if posterior.scatter is not posterior.sample.scatter or posterior.implied:
        return None
    if count == 1:
        return [[(1.0, 1.0)]]
    critical = critical_t(level, covariance.degrees(periods - count))
    least_variance, deviation = solution.min_variance_weights, solution.frontier_direction

    def exact() -> list[ConfidenceSet]:
        # The regression's test of x′β is: strength·(x′v)² ≤ x′S⁻¹x.
        strength = ((periods - count) / critical**2 + 1) / solution.squared_sharpe_term
        spread, signal = row_squares(solution.frontier_root), strength * deviation**2
        square = strength * solution.tangency_sum**2 - solution.min_variance_sum
        discriminant = signal * solution.min_variance_sum + spread * square
        return quadratic_sets(
            signal - spread,
            strength * solution.tangency_sum * deviation,
            square,
            discriminant,
            least_variance,
        )

    def from_rows(sandwich: Sandwich) -> list[ConfidenceSet]:
        root = critical * sandwich.root_of(_influences(solution), count)
        of_sum = root.sum(axis=0)
        root -= least_variance[:, None] * of_sum
        constant = deviation**2 - np.einsum("ij,ij->i", root, root)
        cross, square = (
            solution.tangency_sum * deviation - root @ of_sum,
            solution.tangency_sum**2 - float(of_sum @ of_sum),
        )
        return quadratic_sets(constant, cross, square, cross**2 - square * constant, least_variance)

    return covariance.select(exact, from_rows)


def _influences(solution: UnconstrainedMelo) -> Floats:
    """Each period's influence on the coefficients, v/h, times h. X′X is S + T·μ̂μ̂′."""
    posterior = solution.posterior
    assert posterior.sample.deviations is not None
    rows = posterior.sample.deviations + posterior.mean
    fitted = rows @ solution.tangency_direction / solution.squared_sharpe_term
    solved = (
        rows @ posterior.inverse @ posterior.inverse.T
        - fitted[:, None] * solution.tangency_direction
    )
    return np.asarray(solved * (solution.squared_sharpe_term * (1 - fitted))[:, None])
