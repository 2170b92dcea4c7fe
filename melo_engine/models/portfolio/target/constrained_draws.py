"""Posterior draws of the portfolio with the highest Sharpe ratio within the constraints."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from melo_engine.common.errors import numerical_failure
from melo_engine.common.options import Options
from melo_engine.inference.kinds.interface import Covariance, Sandwich
from melo_engine.models.portfolio.moments.posterior import Posterior
from melo_engine.models.portfolio.target.constrained import ConstrainedMelo, minimum_variance
from melo_engine.models.portfolio.target.rescaled_draws import RescaledPosterior
from melo_engine.numerics.arrays import Floats
from melo_engine.posterior.monte_carlo import Run, quantile_interval
from melo_engine.posterior.reporting import Sampled

MOST_DRAWS, FEWEST_DRAWS = 1000, 200
MOST_WEIGHTS = 50_000
"""Each draw is a quadratic program, so many assets get fewer."""


class Draw(NamedTuple):
    """The terms of one draw's programs."""

    covariance: Floats
    """Up to a factor."""
    mean: Floats
    ones: Floats
    """The linear term that gives the minimum-variance portfolio."""


def constrained_draw_count(n_assets: int, requested: int | None) -> int:
    return min(requested or MOST_DRAWS, MOST_DRAWS, max(MOST_WEIGHTS // n_assets, FEWEST_DRAWS))


def can_draw_covariance(posterior: Posterior) -> bool:
    """A Wishart with fewer degrees of freedom than assets has no inverse."""
    return posterior.nu >= len(posterior.mean)


def sample_constrained(
    solution: ConstrainedMelo, covariance: Covariance, options: Options
) -> Sampled:
    """A draw that has no best portfolio counts as its minimum-variance one, as in the estimate.

    The estimate itself takes nothing from the draws, so it has no Monte Carlo error.
    """
    count = len(solution.weights)
    draws = constrained_draw_count(count, options.draws)
    generator = np.random.default_rng(options.seed)
    programs = covariance.select(
        lambda: _posterior_draws(solution.posterior, draws, generator),
        lambda sandwich: _rescaled_draws(solution, sandwich, draws, generator),
    )
    values = np.empty((count, draws))
    for draw, (risk, mean, ones) in enumerate(programs):
        # Student's tails can push `ones` so far that it has no minimum either.
        for linear_term in (mean, ones, np.ones(count)):
            if (point := solution.program.solve(risk, linear_term, solution.weights)) is not None:
                break
        else:
            raise numerical_failure("A draw of the portfolio within these limits")
        values[:, draw] = point / point.sum()
        options.report((draw + 1) / draws)
    credible = solution.constraints.clip(quantile_interval(values, options.confidence_level))
    return Sampled(np.zeros(count), credible, Run("direct", draws, draws))


def _posterior_draws(
    posterior: Posterior, draws: int, generator: np.random.Generator
) -> Iterator[Draw]:
    count = len(posterior.mean)
    for _ in range(draws):
        root = _covariance_root(posterior, generator)
        mean = posterior.mean + generator.standard_normal(count) @ root / math.sqrt(posterior.kappa)
        yield Draw(root.T @ root, mean, np.ones(count))


def _rescaled_draws(
    solution: ConstrainedMelo, sandwich: Sandwich, draws: int, generator: np.random.Generator
) -> Iterator[Draw]:
    posterior = solution.posterior
    rescaled, scatter = RescaledPosterior(posterior, sandwich), posterior.scatter
    tangency = (
        np.zeros(len(scatter)) if solution.tangency_point is None else solution.tangency_point
    )
    least = minimum_variance(posterior, solution.constraints, solution.weights)
    means = posterior.mean + rescaled.scores(tangency, draws, generator)
    ones = 1 + rescaled.scores(least / (least @ scatter @ least), draws, generator, of_mean=False)
    return (Draw(scatter, *terms) for terms in zip(means, ones, strict=True))


def _covariance_root(posterior: Posterior, generator: np.random.Generator) -> Floats:
    """G with Σ = G′G, by Bartlett's decomposition."""
    if not can_draw_covariance(posterior):
        return posterior.upper / math.sqrt(posterior.nu)
    count = len(posterior.mean)
    bartlett = generator.standard_normal((count, count))
    np.fill_diagonal(bartlett, np.sqrt(generator.chisquare(posterior.nu - np.arange(count))))
    return np.asarray(blas.dtrsm(1.0, bartlett.T, posterior.upper, lower=True))
