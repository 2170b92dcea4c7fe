"""Parameters whose posterior is Student's t or normal."""

from collections.abc import Sequence

import numpy as np

from melo_engine.common.options import Options
from melo_engine.numerics.arrays import Floats, Mask
from melo_engine.numerics.levels import LevelFactor
from melo_engine.posterior.monte_carlo import Averages, Run, delta_method
from melo_engine.posterior.parameters.interface import Integrand, Parameters
from melo_engine.posterior.reporting import Values
from melo_engine.posterior.rescaling import rescaled_values
from melo_engine.posterior.responses import IDENTITY
from melo_engine.posterior.student import REGRESSION_PRIOR, LeastSquares, StudentPosterior
from melo_engine.results.types import Coefficient
from melo_engine.results.warning_codes import ResultWarning


class StudentParameters(Parameters):
    moments: StudentPosterior

    def __init__(self, names: list[str], posterior: StudentPosterior, prior: str) -> None:
        self.names, self.moments, self.prior = names, posterior, prior
        self.estimate, self.reference_degrees = posterior.estimate, posterior.reference_degrees

    def sampling_root(self, gradients: Floats) -> Floats:
        return self.moments.sampling_root(gradients)

    def average(self, integrand: Integrand, options: Options) -> tuple[Averages, Floats, Run]:
        posterior = self.moments
        averages, run = posterior.sample(integrand.terms, integrand.width, options, scored=True)
        rescaled = rescaled_values(posterior, integrand.values, integrand.used, options)
        if rescaled is not None:
            averages.values[: len(rescaled)] = rescaled[:, : averages.values.shape[1]]
        halves = np.split(posterior.statistic_root(np.concatenate(averages.half_jacobians)), 2)
        return delta_method(averages, run, halves)

    def index_intervals(self, gradients: Floats, level: float) -> Floats:
        return self.wald_intervals(gradients, self.critical_values(level, gradients))

    def warnings(
        self, names: Sequence[str], gradients: Floats, used: list[int], is_bounded: Mask
    ) -> list[ResultWarning]:
        return self.moments.cluster_warnings(names, gradients)


class LinearParameters(StudentParameters):
    """A linear regression's coefficients."""

    response = IDENTITY

    def __init__(self, fit: LeastSquares) -> None:
        super().__init__(fit.names, fit.posterior, REGRESSION_PRIOR)
        self.n_obs, self.r_squared = fit.posterior.covariance.n_obs, fit.r_squared
        self._fit = fit

    def coefficients(self) -> list[Coefficient]:
        if not isinstance(factor := self._fit.factor, LevelFactor):
            return super().coefficients()
        return Values(self.estimate, self._fit.root_from_codes(factor)).coefficients(self.names)
