"""The delta method in closed form, for unconstrained weights from normal returns.

MELO and the plug-in both lie on the frontier, at m + t·d. Here m is the minimum-variance
portfolio, and d = Qμ̂ with Q = S⁻¹ − S⁻¹11′S⁻¹/a. Each t depends only on a = 1′S⁻¹1, b = 1′S⁻¹μ̂
and q = μ̂′d, so that

    dω = Q(t·dμ̂ − dS·ω) + d·dt

and the covariance is a multiple of Q plus a multiple of dd′. `covariance_root` gives the same at
several times the cost, and covers the other priors and kinds of standard error.
"""

import math

from melo_engine.models.portfolio.moments.posterior import Posterior
from melo_engine.models.portfolio.target.unconstrained import UnconstrainedMelo
from melo_engine.numerics.arrays import Floats


def has_closed_form_errors(posterior: Posterior) -> bool:
    """Whether the posterior's mean and S move one for one with the sample's."""
    return posterior.prior_gap is None and not (posterior.implied or posterior.diagonal_odds)


def melo_root(solution: UnconstrainedMelo) -> Floats:
    """t = (ν + 1)·b / total, where total = (ν + 2)·b² + a·(q + 1/κ)."""
    a, b, t = solution.min_variance_sum, solution.tangency_sum, solution.tangency_loading
    nu, total = solution.posterior.nu, solution.total
    by_a = -t * (solution.squared_slope + 1 / solution.posterior.kappa) / total
    by_b = (nu + 1 - 2 * (nu + 2) * b * t) / total
    return _root(solution, t, by_a, by_b, -t * a / total)


def tangency_root(solution: UnconstrainedMelo) -> Floats:
    """t = 1/b."""
    t = 1 / solution.tangency_sum
    return _root(solution, t, 0.0, -t * t, 0.0)


def _root(solution: UnconstrainedMelo, t: float, by_a: float, by_b: float, by_q: float) -> Floats:
    """From t and its derivatives, with the variances of μ̂ and S that `covariance_root` uses."""
    a, b, q = solution.min_variance_sum, solution.tangency_sum, solution.squared_slope
    nu, periods = solution.posterior.nu, solution.posterior.sample.n_periods
    of_mean, of_scatter = 1 / (nu * periods), (periods - 1) / nu**2
    # The covariance is across·Q + extra·dd′.
    across = of_mean * t * t + of_scatter * (1 / a + t * t * q)
    extra = of_mean * (4 * by_q * (t + q * by_q) + a * by_b * by_b) + of_scatter * (
        2 * (a * by_a + b * by_b) ** 2 + by_b * (2 + a * q * by_b) + 2 * (t + q * by_q) ** 2 - t * t
    )
    spread = math.sqrt(across)
    stretch = extra / (spread + math.sqrt(max(across + q * extra, 0.0)))
    root: Floats = solution.frontier_direction[:, None] * (stretch * solution.whitened_gap)
    root += spread * solution.frontier_root
    return root
