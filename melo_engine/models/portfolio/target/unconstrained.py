"""MELO's closed form without constraints, and its sampler.

With u = S⁻¹1, v = S⁻¹μ̂, a = 1′u, b = 1′v and h = μ̂′v + 1/κ:   ω* ∝ (ν + 1)·b·v + h·u.
This mixes the minimum-variance direction u, whose sum is a, with the tangency direction v, whose
sum is b. h is the squared Sharpe term.
"""

import math
from functools import cached_property

import numpy as np

from melo_engine.common.options import Options
from melo_engine.models.portfolio.moments.posterior import Posterior
from melo_engine.models.portfolio.target.delta_method import Differential
from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.numerics.distributions import t_cdf
from melo_engine.posterior.monte_carlo import Averages, Batch, Run, Terms, sample_directly


def probability_negative(a: float, b: float, h: float, posterior: Posterior) -> float:
    """P(1′Σ⁻¹μ < 0). As the sampler's draws show, its sign is that of a t variable."""
    # Shrinking the means toward their own level tells nothing more about that level.
    periods = (posterior.unshrunk or posterior).kappa
    h += 1 / periods - 1 / posterior.kappa
    spread = max(h * a - b**2, a / periods)
    return t_cdf(-b * math.sqrt(posterior.nu / spread), posterior.nu)


class UnconstrainedMelo:
    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior
        inverse = posterior.inverse
        self.whitened_ones = ones = inverse.sum(axis=0)
        self.whitened_mean = mean = posterior.mean.dot(inverse)
        self.min_variance_direction = inverse.dot(ones)
        self.tangency_direction = inverse.dot(mean)
        self.min_variance_sum = float(ones.dot(ones))
        self.tangency_sum = float(ones.dot(mean))
        self.min_variance_weights: Floats = self.min_variance_direction / self.min_variance_sum
        self.whitened_gap = gap = mean - ones * (self.tangency_sum / self.min_variance_sum)
        """Of the means from the minimum-variance portfolio's."""
        self.frontier_direction = inverse.dot(gap)
        """v − b·u/a, which sums to zero."""
        self.squared_slope = float(gap.dot(gap))
        """Of the frontier's asymptote."""
        self.squared_sharpe_term = float(mean.dot(mean)) + 1 / posterior.kappa
        self.total = (
            posterior.nu + 1
        ) * self.tangency_sum**2 + self.squared_sharpe_term * self.min_variance_sum
        self.tangency_loading = (posterior.nu + 1) * self.tangency_sum / self.total
        self.min_variance_loading = self.squared_sharpe_term / self.total
        self.weights: Floats = (
            self.min_variance_weights + self.tangency_loading * self.frontier_direction
        )

    @cached_property
    def frontier_root(self) -> Floats:
        """A root of S⁻¹ − uu′/a."""
        return np.asarray(
            self.posterior.inverse - self.min_variance_weights[:, None] * self.whitened_ones
        )

    @property
    def tangency_share(self) -> float:
        return self.tangency_loading * self.tangency_sum

    @cached_property
    def probability_negative(self) -> float:
        return probability_negative(
            self.min_variance_sum, self.tangency_sum, self.squared_sharpe_term, self.posterior
        )

    def differential(self) -> Differential:
        posterior, weights = self.posterior, self.weights
        toward_v = (self.tangency_direction - self.tangency_sum * weights) / self.total
        toward_u = (self.min_variance_direction - self.min_variance_sum * weights) / self.total
        by_b = (posterior.nu + 1) * toward_v
        # With respect to the mean; then to S through the two solves; then to S through b and c.
        extras = np.zeros((3, 2, len(weights)))
        extras[0] = by_b - self.tangency_loading * weights, 2 * toward_u
        extras[1, 0] = -weights
        extras[2] = by_b, toward_u
        return Differential(
            posterior.inverse,
            np.array([self.whitened_ones, self.whitened_mean]),
            (self.tangency_loading, 1.0, 0.0),
            extras.mT,
            np.array([[self.min_variance_loading, self.tangency_loading], [0.0, 1.0]]),
            drift=self.tangency_sum * toward_v - toward_u / posterior.kappa**2,
            by_inverse_kappa=toward_u,
        )

    def sample(self, options: Options) -> tuple[Averages, Run]:
        """Σ⁻¹μ = χ·v + √χ·N(0, h·S⁻¹ − vv′) with χ ~ χ²(ν), so Σ itself is never drawn."""
        posterior, count = self.posterior, len(self.tangency_direction)
        correction = 1 / (
            self.squared_sharpe_term + math.sqrt(self.squared_sharpe_term / posterior.kappa)
        )
        root = math.sqrt(self.squared_sharpe_term) * (
            posterior.inverse - correction * np.outer(self.tangency_direction, self.whitened_mean)
        )

        def draw(generator: np.random.Generator, groups: Integers) -> Batch:
            chi = generator.chisquare(posterior.nu, (len(groups), 1))
            ratio = generator.standard_normal((len(groups), count)) @ root.T
            ratio += np.sqrt(chi) * self.tangency_direction
            denominator = ratio.sum(axis=1, keepdims=True)
            ratio /= denominator
            weight = chi * denominator**2
            terms = Terms(weight[:, None, None], (weight * ratio)[:, None, None], ratio)
            return Batch(groups, terms)

        return sample_directly(draw, count, options)
