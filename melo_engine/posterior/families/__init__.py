"""The families of regression. Each but `linear`, which is least squares, is a `Likelihood`."""

from typing import Literal

from melo_engine.posterior.families.interface import Likelihood
from melo_engine.posterior.families.logit import LogitLikelihood
from melo_engine.posterior.families.probit import ProbitLikelihood

Family = Literal["linear", "probit", "logit"]
LIKELIHOODS: dict[Family, type[Likelihood]] = {
    "probit": ProbitLikelihood,
    "logit": LogitLikelihood,
}
