"""The normal prior on a regression's coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.common.fields import Datum, Numbers
from melo_engine.numerics.arrays import Floats, finite_array
from melo_engine.posterior.families.interface import Likelihood
from melo_engine.posterior.likelihood.density import Density

VAGUE_SD = 100.0
SEPARATION_SD = 2.5


@dataclass(frozen=True)
class NormalPrior:
    """Independent normals in the data's units: one number, or one each, intercept first."""

    mean: Datum | Numbers = 0.0
    """One number for all, or one for each coefficient, the intercept first."""
    variance: Datum | Numbers = 1e4
    """One number for all, or one for each coefficient, the intercept first."""


def with_default_prior(
    likelihood: Likelihood, to_standard: Floats, is_separated: bool
) -> tuple[Density, str]:
    """The posterior, and the prior in words. `to_standard` gives the standardised coefficients."""
    spread = SEPARATION_SD if is_separated else VAGUE_SD
    density = Density(likelihood, to_standard / spread, np.zeros(len(to_standard)))
    return density, f"N(0, {spread:g}^2) on each coefficient of the standardised regressors"


def with_given_prior(
    likelihood: Likelihood, to_raw: Floats, prior: NormalPrior, names: Sequence[str]
) -> tuple[Density, str]:
    mean = finite_array(prior.mean, "prior.mean")
    variance = finite_array(prior.variance, "prior.variance")
    if not {mean.shape, variance.shape} <= {(), (len(names),)} or variance.min() <= 0:
        raise InputError(
            "invalid_request",
            f"prior.mean and prior.variance each need one number, or {len(names)} in the order "
            f"{quote_all(names)}; variances are positive.",
        )
    spreads = np.broadcast_to(np.sqrt(variance), len(names))
    density = Density(likelihood, to_raw / spreads[:, None], mean / spreads)
    return density, f"normal, as given: mean {quote(prior.mean)}, variance {quote(prior.variance)}"
