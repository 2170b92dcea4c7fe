"""The plug-in portfolio: the highest Sharpe ratio at the estimated moments."""

import numpy as np

from melo_engine.models.portfolio.target.constrained import ConstrainedMelo
from melo_engine.models.portfolio.target.delta_method import Differential
from melo_engine.models.portfolio.target.unconstrained import UnconstrainedMelo
from melo_engine.numerics.arrays import Floats


def tangency_weights(solution: UnconstrainedMelo) -> Floats | None:
    """S⁻¹μ / 1′S⁻¹μ; None where the denominator is zero."""
    rounding = 1e-14 * np.abs(solution.whitened_ones).dot(np.abs(solution.whitened_mean))
    if abs(solution.tangency_sum) <= rounding:
        return None
    return np.asarray(solution.tangency_direction / solution.tangency_sum)


def tangency(solution: UnconstrainedMelo) -> tuple[Floats, Differential] | None:
    if (weights := tangency_weights(solution)) is None:
        return None
    extras = np.zeros((2, len(weights), 2))
    extras[:, :, 0] = -weights / solution.tangency_sum, -weights
    vectors = np.array([solution.whitened_ones, solution.whitened_mean / solution.tangency_sum])
    return weights, Differential(
        solution.posterior.inverse,
        vectors,
        (1 / solution.tangency_sum, 1.0),
        extras,
        np.array([[0.0, 1.0]]),
    )


def constrained_tangency(solution: ConstrainedMelo) -> tuple[Floats, Differential] | None:
    """None if no feasible portfolio earns a premium, or the best ratio needs endless leverage."""
    if (best := solution.max_sharpe) is None:
        return None
    extras = np.zeros((2, len(best.weights), 1))
    return best.weights, Differential(
        best.jacobian(), best.whitened_point[None], (1.0, 1.0), extras, np.ones((1, 1))
    )


def has_plug_in(solution: UnconstrainedMelo | ConstrainedMelo) -> bool:
    if isinstance(solution, ConstrainedMelo):
        return solution.tangency_point is not None
    return tangency_weights(solution) is not None
