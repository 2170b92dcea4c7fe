"""The families of regression. Each but `linear`, which is least squares, is a `Likelihood`."""

from typing import Literal

from melo_engine.posterior.families.conditional_logit import ConditionalLogitLikelihood
from melo_engine.posterior.families.interface import Likelihood
from melo_engine.posterior.families.logit import LogitLikelihood
from melo_engine.posterior.families.poisson import PoissonLikelihood
from melo_engine.posterior.families.probit import ProbitLikelihood

Family = Literal["linear", "probit", "logit", "poisson", "conditional_logit"]
LIKELIHOODS: dict[Family, type[Likelihood]] = {
    "probit": ProbitLikelihood,
    "logit": LogitLikelihood,
    "poisson": PoissonLikelihood,
    "conditional_logit": ConditionalLogitLikelihood,
}
