"""Credible intervals that allow for robust, clustered or Newey–West standard errors.

The posterior takes the model's own variance on trust. Beside any other kind of standard error,
quantiles come from the posterior rescaled to that covariance, with the tails of Student's t on
that kind's degrees of freedom. The estimates still come from the plain posterior.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from melo_engine.common.options import Options
from melo_engine.inference.covariance import NO_ROWS
from melo_engine.inference.kinds.interface import Covariance, Sandwich
from melo_engine.numerics.arrays import Floats, row_norms
from melo_engine.numerics.distributions import critical_t
from melo_engine.posterior.likelihood.fit import LikelihoodFit
from melo_engine.posterior.monte_carlo import ROUNDING, Terms
from melo_engine.posterior.student import StudentPosterior

OfDraws = Callable[[Floats], Floats]
"""A function of draws, shape (draws, parameters), with a row for each."""


def rescaled_values(
    posterior: StudentPosterior, values: OfDraws, used: list[int], options: Options
) -> Floats | None:
    """`values` of rescaled draws, shape (any, draws). None where the posterior needs no rescaling.

    Only the parameters at the positions `used` vary.
    """
    if not (isinstance(posterior.covariance, Sandwich) and used):
        return None
    size = len(posterior.estimate)
    triangle = np.linalg.qr(posterior.sampling_root(np.eye(size)[used]).T, mode="r")
    root = np.zeros((size, len(triangle)))
    root[used] = np.transpose(triangle)
    rescaled = StudentPosterior(posterior.estimate, root, posterior.reference_degrees, NO_ROWS)

    def terms(draws: Floats) -> Terms:
        ones = np.ones((len(draws), 1))
        return Terms.of_ratios(ones, ones, values(draws))

    return rescaled.sample(terms, size, replace(options, progress=None), scored=False)[0].values


def rescaling_of(fit: LikelihoodFit, options: Options) -> OfDraws | None:
    """Stretches draws in the fit's own coordinates about the mode, which keeps their skewness.
    None where the posterior needs no rescaling."""
    if not isinstance(fit.covariance, Sandwich):
        return None
    centre, root = fit.mode.centre, fit.mode.root
    scores = fit.likelihood.scores(centre, root)
    # The prior's share of the spread stays as it is.
    spread = np.hstack([fit.covariance.root_of_scores(scores), (fit.density.prior_root @ root).T])
    variances, directions = np.linalg.eigh(spread @ spread.T)
    # Rows that are predicted perfectly have no scores, which is no sign of precision.
    least = float(fit.maximum_likelihood is None)
    stretch = directions * np.sqrt(np.maximum(variances, least)) @ directions.T
    matrix, degrees = np.linalg.solve(root.T, stretch @ root.T), fit.large_sample_degrees
    generator = np.random.default_rng([options.seed or 0, 1])

    def rescale(draws: Floats) -> Floats:
        steps = (draws - centre) @ matrix
        if math.isfinite(degrees):
            steps /= np.sqrt(generator.chisquare(degrees, (len(draws), 1)) / degrees)
        return np.asarray(centre + steps)

    return rescale


def rescaled_intervals(
    ends: Floats,
    std_error: Floats,
    model_root: Callable[[], Floats],
    covariance: Covariance,
    residual_degrees: float,
    level: float,
) -> Floats:
    """For a posterior with too many parameters to rescale, such as a whole covariance matrix.

    Each interval is stretched about its middle, as much as the estimate's Wald interval is longer
    than it would be under classical errors, whose root is `model_root`.
    """
    if not isinstance(covariance, Sandwich):
        return ends
    margin = critical_t(level, covariance.degrees(residual_degrees)) * std_error
    model_margin = critical_t(level, residual_degrees) * row_norms(model_root())
    middle = ends.mean(axis=0)
    varies = model_margin > ROUNDING * (ends[1] - ends[0])
    factor = np.divide(margin, model_margin, out=np.ones_like(margin), where=varies)
    return np.asarray(middle + factor * (ends - middle))
