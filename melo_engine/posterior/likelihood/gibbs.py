"""Albert and Chib's (1993) Gibbs sampler for the probit, as parallel chains."""

import numpy as np
from scipy import special

from melo_engine.common.errors import InputError
from melo_engine.common.options import Options
from melo_engine.data.sample import WEIGHT, Sample
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.factor import invert_upper
from melo_engine.posterior.families.interface import Likelihood
from melo_engine.posterior.families.probit import ProbitLikelihood
from melo_engine.posterior.likelihood.chains import Chains
from melo_engine.posterior.likelihood.density import Density, Ellipsoid

GIBBS_DRAWS = 64_000
BURN_IN = 500
MOST_REPEATED = 100_000
"""Observations behind frequencies or trials, since each takes a latent draw at each step."""


def refuse_unsuited_gibbs(family: type[Likelihood], sample: Sample, options: Options) -> None:
    if options.algorithm == "gibbs" and (obstacle := _obstacle(family, sample)):
        raise InputError("invalid_request", f"The Gibbs sampler {obstacle}. Leave `algorithm` out.")


def _obstacle(family: type[Likelihood], sample: Sample) -> str | None:
    if family is not ProbitLikelihood:
        return "is for the probit family only"
    if WEIGHT in sample.carried:
        return "draws a latent value for each observation, so takes only 'frequency' weights"
    if sample.n_obs > max(MOST_REPEATED, sample.n_rows):
        return (
            f"draws a latent value for each observation, and takes frequencies or trials that sum "
            f"to {MOST_REPEATED:,} at most, not {sample.n_obs:,}"
        )
    return None


class GibbsChains(Chains):
    algorithm = "gibbs"
    default_draws, default_burn_in = GIBBS_DRAWS, BURN_IN

    def __init__(
        self, density: Density, mode: Ellipsoid, rng: np.random.Generator, count: int
    ) -> None:
        super().__init__(mode, rng, count, dispersion=2)
        # Signed by its outcome, every row's latent value is positive.
        self.rows, weights = density.likelihood.recession_rows(), density.likelihood.weights
        self.copies = None if weights is None else weights.astype(np.intp)
        weighted = self.rows.T if self.copies is None else self.rows.T * self.copies
        precision = weighted @ self.rows + density.prior_root.T @ density.prior_root
        self.root = invert_upper(np.linalg.cholesky(precision).T)
        self.loadings = self.rows @ self.root
        self.prior_term = density.prior_target @ density.prior_root @ self.root

    def step(self, is_burning: bool = False) -> Floats:
        index = self.state @ self.rows.T
        if self.copies is not None:
            index = np.repeat(index, self.copies, axis=1)
        # N(index, 1) truncated to be positive, by inversion in logs so that far tails work.
        log_tail = special.log_ndtr(index) - self.rng.standard_exponential(index.shape)
        latent = index - special.ndtri_exp(log_tail)
        if self.copies is not None:
            latent = np.add.reduceat(latent, np.cumsum(self.copies) - self.copies, axis=1)
        whitened = latent @ self.loadings + self.prior_term
        self.state = (whitened + self.rng.standard_normal(whitened.shape)) @ self.root.T
        return self.state
