"""The coefficients of a regression that is fitted by its likelihood."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from melo_engine.common.errors import quote, quote_all
from melo_engine.common.options import Options
from melo_engine.numerics.arrays import Floats, Mask
from melo_engine.numerics.distributions import critical_t
from melo_engine.posterior.disagreement import SKEWED_POSTERIOR
from melo_engine.posterior.families.binary import Binary
from melo_engine.posterior.likelihood.fit import LikelihoodFit
from melo_engine.posterior.likelihood.profile import profile_intervals
from melo_engine.posterior.likelihood.sampling import sample_posterior
from melo_engine.posterior.likelihood.separation import leaves_unbounded
from melo_engine.posterior.monte_carlo import Averages, Run, Terms
from melo_engine.posterior.parameters.interface import Integrand, Parameters
from melo_engine.posterior.ratios import Ratios
from melo_engine.posterior.rescaling import rescaling_of
from melo_engine.results.types import ConfidenceSet
from melo_engine.results.warning_codes import ResultWarning

CERTAIN_INDEX = 1e6
FEW_EVENTS = 10
"""For each coefficient. With about 7, some 95% intervals covered under 92% in simulations."""


class LikelihoodParameters(Parameters):
    """`estimate` is maximum likelihood or, under separation, the posterior mode."""

    which_to_trust = SKEWED_POSTERIOR

    def __init__(self, fit: LikelihoodFit) -> None:
        self._fit, self.response = fit, fit.likelihood.RESPONSE
        self.names, self.estimate = fit.names, fit.to_raw @ fit.best.centre
        self.prior, self.reference_degrees = fit.prior, fit.reference_degrees
        self.n_obs, self.log_likelihood = fit.n_obs, fit.log_likelihood

    def sampling_root(self, gradients: Floats) -> Floats:
        return self._fit.sampling_root(gradients)

    def average(self, integrand: Integrand, options: Options) -> tuple[Averages, Floats, Run]:
        fit, rescale = self._fit, rescaling_of(self._fit, options)

        def terms(draws: Floats) -> Terms:
            found = integrand.terms(draws @ fit.to_raw.T)
            if rescale:
                rescaled = integrand.values(rescale(draws) @ fit.to_raw.T)
                found.values[:, : rescaled.shape[1]] = rescaled
            return found

        return sample_posterior(fit, terms, integrand.width, options)

    @cached_property
    def plug_in(self) -> Parameters:
        """Under separation, the fit to the other rows. Its offset makes the rest certain."""
        if (overlap := self._fit.overlap) is None:
            return self
        limit = LikelihoodParameters(overlap.fit)
        if isinstance(likelihood := self._fit.likelihood, Binary):
            limit.offset = CERTAIN_INDEX * overlap.separated * (2 * likelihood.outcomes - 1)
        return limit

    def identifies(self, gradients: Floats) -> Mask:
        if overlap := self._fit.overlap:
            return overlap.identifies(gradients)
        return np.full(len(gradients), self._fit.maximum_likelihood is not None)

    def ratio_set(self, ratios: Ratios, position: int, level: float, near: float) -> ConfidenceSet:
        critical = critical_t(level, self._fit.large_sample_degrees)
        return ratios.fieller(position, self.sampling_root, critical, near)

    def index_intervals(self, gradients: Floats, level: float) -> Floats:
        return profile_intervals(self._fit, gradients, level)

    def warnings(
        self, names: Sequence[str], gradients: Floats, used: list[int], is_bounded: Mask
    ) -> list[ResultWarning]:
        fit = self._fit

        def graded(separation: ResultWarning) -> ResultWarning:
            """Critical where nothing but the prior keeps a target finite."""
            rows = fit.likelihood.recession_rows()
            for name, gradient, bounded in zip(names, gradients, is_bounded, strict=True):
                if not bounded and leaves_unbounded(rows, gradient @ fit.to_raw):
                    message = (
                        f"{separation.message} The size of {quote(name)} is the prior's doing."
                    )
                    return replace(separation, message=message, severity="critical")
            return separation

        found = [graded(each) if each.code == "separation" else each for each in fit.warnings]
        return found + fit.cluster_warnings(names, gradients)

    def size_warnings(self, names: Sequence[str]) -> list[ResultWarning]:
        fit = self._fit
        if not (isinstance(fit.likelihood, Binary) and fit.maximum_likelihood):
            return []
        if fit.support >= FEW_EVENTS * fit.size:
            return []
        message = (
            f"The rarer outcome occurs under {FEW_EVENTS} times for each coefficient, so the "
            f"posterior overstates their sizes, and the credible_interval of {quote_all(names)} "
            "may cover too rarely. Go by confidence_interval or robust_confidence_set."
        )
        return [ResultWarning("unreliable_interval", message, "info")]
