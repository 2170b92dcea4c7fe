"""Which fit gives a regression's parameters."""

from collections.abc import Sequence
from typing import Literal

from melo_engine.common.options import Options
from melo_engine.data.sample import Sample
from melo_engine.inference.covariance import covariance_of
from melo_engine.posterior.binary.fit import fit_binary
from melo_engine.posterior.parameters.interface import Parameters
from melo_engine.posterior.parameters.likelihood import LikelihoodParameters
from melo_engine.posterior.parameters.student import LinearParameters
from melo_engine.posterior.responses import LOGISTIC, NORMAL_CDF
from melo_engine.posterior.student import fit_regression

Source = Literal["linear", "probit", "logit", "means", "summary", "draws"]


def from_regression(
    sample: Sample,
    outcome: str,
    regressors: Sequence[str],
    family: Literal["linear", "probit", "logit"],
    intercept: bool,
    options: Options,
) -> Parameters:
    if family != "linear":
        fit = fit_binary(sample, outcome, regressors, family, intercept, None, options)
        return LikelihoodParameters(fit, NORMAL_CDF if family == "probit" else LOGISTIC)
    names, covariance = [*regressors, outcome], covariance_of(sample, options)
    return LinearParameters(
        fit_regression(names, sample.columns(names), sample, covariance, intercept)
    )
