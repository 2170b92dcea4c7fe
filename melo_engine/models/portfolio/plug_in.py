"""The plug-in portfolio: the highest Sharpe ratio at the estimated moments."""

import numpy as np

from melo_engine.models.portfolio.blend import Blend
from melo_engine.models.portfolio.limited_blend import LimitedBlend
from melo_engine.models.portfolio.variance import Differential
from melo_engine.numerics.arrays import Floats


def tangency(blend: Blend) -> tuple[Floats, Differential] | None:
    """S⁻¹μ / 1′S⁻¹μ; None where the denominator is zero."""
    if abs(blend.tangency_total) <= 1e-14 * float(
        np.abs(blend.white_ones) @ np.abs(blend.white_mean)
    ):
        return None
    weights = blend.tangency_direction / blend.tangency_total
    extras = np.zeros((2, len(weights), 2))
    extras[:, :, 0] = -weights / blend.tangency_total, -weights
    vectors = np.array([blend.white_ones, blend.white_mean / blend.tangency_total])
    return weights, Differential(
        blend.posterior.inverse,
        vectors,
        (1 / blend.tangency_total, 1.0),
        extras,
        np.array([[0.0, 1.0]]),
    )


def limited_tangency(blend: LimitedBlend) -> tuple[Floats, Differential] | None:
    """None if no feasible portfolio earns a premium, or the best ratio needs endless leverage."""
    if (best := blend.best) is None:
        return None
    extras = np.zeros((2, len(best.weights), 1))
    return best.weights, Differential(
        best.slope(), best.white_point[None], (1.0, 1.0), extras, np.ones((1, 1))
    )
