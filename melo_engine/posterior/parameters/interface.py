"""What a target may ask of a fit. A fit doesn't know what its parameters are wanted for."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from melo_engine.common.options import Options
from melo_engine.data.sample import Sample
from melo_engine.inference.intervals import SIDES
from melo_engine.numerics.arrays import Floats, Mask, row_norms
from melo_engine.numerics.distributions import critical_t
from melo_engine.posterior.disagreement import OTHER_COVARIANCE
from melo_engine.posterior.monte_carlo import Averages, Run, Terms
from melo_engine.posterior.ratios import Ratios
from melo_engine.posterior.reporting import Values
from melo_engine.posterior.responses import Response
from melo_engine.posterior.student import StudentPosterior
from melo_engine.results.types import Coefficient, ConfidenceSet
from melo_engine.results.warning_codes import ResultWarning


class Integrand(Protocol):
    """What to average over draws, which have the shape (draws, parameters) in the data's units."""

    @property
    def width(self) -> int:
        """The number of targets."""

    @property
    def used(self) -> list[int]:
        """The positions of the parameters that matter."""

    def terms(self, draws: Floats) -> Terms:
        """Its first values are those that `values` gives."""

    def values(self, draws: Floats) -> Floats:
        """What credible intervals are formed from, so may be wanted at rescaled draws."""


class Parameters(ABC):
    """`gradients` always have the shape (combinations, parameters)."""

    names: list[str]
    estimate: Floats
    prior: str
    reference_degrees: float
    """Of t statistics."""
    n_obs: int | None = None
    r_squared: float | None = None
    log_likelihood: float | None = None
    moments: StudentPosterior | None = None
    """The posterior about `estimate`, where it gives linear ratios a closed form."""
    response: Response | None = None
    """Where a row's mean is this function of its regressors times the parameters, plus `offset`."""
    offset: Floats | float = 0.0
    rows: Sample | None = None
    """The rows that were fitted, where the fit may drop some."""
    unidentified_reason: str | None = None
    """Why a target that `identifies` rejects is refused. None if MELO still has an estimate."""
    is_supplied = False
    """Whether the draws are someone else's, whose posterior means are taken as they are."""
    which_to_trust = OTHER_COVARIANCE
    """Why MELO of a linear ratio may be far from its plug-in, and which to go by."""
    interval_is_robust_set = False
    """Whether `estimate` is biased, so that intervals come from the bounded sets of `plug_in`."""

    @abstractmethod
    def sampling_root(self, gradients: Floats) -> Floats:
        """A root of the covariance of gradients·θ̂, of the requested kind. Under a sandwich, its
        columns are the influences of the rows or clusters."""

    @abstractmethod
    def average(self, integrand: Integrand, options: Options) -> tuple[Averages, Floats, Run]:
        """MELO from draws, a root of the estimates' covariance, and how the draws were made."""

    @property
    def plug_in(self) -> "Parameters":
        """What the plug-in and the robust sets rest on."""
        return self

    def identifies(self, gradients: Floats) -> Mask:
        """Whether `plug_in` has an estimate of each of gradients·θ."""
        return np.ones(len(gradients), dtype=bool)

    def degrees(self, gradients: Floats) -> list[float]:
        """Of the t statistic of each of gradients·θ̂."""
        return [self.reference_degrees] * len(gradients)

    def critical_values(self, level: float, gradients: Floats) -> Floats:
        return np.array([critical_t(level, each) for each in self.degrees(gradients)])

    def ratio_set(
        self, ratios: Ratios, position: int, level: float, near: float
    ) -> ConfidenceSet | None:
        """The robust set of one linear ratio."""
        critical = critical_t(level, self.reference_degrees)
        return ratios.fieller(position, self.sampling_root, critical, near)

    def index_intervals(self, gradients: Floats, level: float) -> Floats:
        """The ends of the robust set of each of gradients·θ, shape (2, any). NaN if it has none."""
        return np.full((2, len(gradients)), np.nan)

    def wald_intervals(self, gradients: Floats, critical: Floats | float) -> Floats:
        margin = critical * row_norms(self.sampling_root(gradients))
        return np.asarray(gradients @ self.estimate + np.outer(SIDES, margin))

    def warnings(
        self, names: Sequence[str], gradients: Floats, used: list[int], is_bounded: Mask
    ) -> list[ResultWarning]:
        """About the named estimates, each of which moves with one of gradients·θ̂, and may have
        a bounded range. `used` holds the positions of the parameters that they involve."""
        return []

    def size_warnings(self, names: Sequence[str]) -> list[ResultWarning]:
        """About the named estimates, which grow without bound with the coefficients' sizes."""
        return []

    def coefficients(self) -> list[Coefficient]:
        root = self.sampling_root(np.eye(len(self.names)))
        return Values(self.estimate, root).coefficients(self.names)
