"""The means of columns in groups of rows, as parameters."""

import math
from collections.abc import Sequence

import numpy as np

from melo_engine.common.errors import quote_all
from melo_engine.common.options import Options
from melo_engine.data.design.groups import mean_names
from melo_engine.data.sample import Sample
from melo_engine.numerics.arrays import Floats, Mask, chosen
from melo_engine.posterior.means import MEANS_PRIOR, MeansPosterior, fit_means
from melo_engine.posterior.parameters.student import StudentParameters
from melo_engine.posterior.ratios import Ratios
from melo_engine.posterior.welch import welch_set
from melo_engine.results.types import ConfidenceSet
from melo_engine.results.warning_codes import ResultWarning

MOST_SKEWNESS = 0.3
"""Of an estimate. A rate has more if it rests on fewer than about ten events."""


class MeansParameters(StudentParameters):
    """Each combination has Welch's degrees of freedom."""

    moments: MeansPosterior

    def __init__(self, sample: Sample, options: Options) -> None:
        super().__init__(mean_names(sample), fit_means(sample, options), MEANS_PRIOR)
        self.n_obs = sample.n_obs

    def degrees(self, gradients: Floats) -> list[float]:
        return list(self.moments.degrees_for(gradients).tolist())

    def ratio_set(self, ratios: Ratios, position: int, level: float, near: float) -> ConfidenceSet:
        return welch_set(ratios, position, self.moments, level, near)

    def warnings(
        self, names: Sequence[str], gradients: Floats, used: list[int], is_bounded: Mask
    ) -> list[ResultWarning]:
        found = super().warnings(names, gradients, used, is_bounded)
        if message := f"{self._constant(used)} {self._skewed(names, gradients)}".strip():
            found.append(ResultWarning("unreliable_interval", message))
        return found

    def _constant(self, used: list[int]) -> str:
        is_constant = self.moments.is_constant
        constant = [self.names[position] for position in used if is_constant[position]]
        message = (
            f"Every row behind {quote_all(constant)} has the same value, so that mean is taken to "
            "be exact. Unless it is fixed by design, the intervals and sets are too short."
        )
        return message if constant else ""

    def _skewed(self, names: Sequence[str], gradients: Floats) -> str:
        # In n normal rows, the mean's estimated skewness has a standard error of about √6/n.
        chance = 3 * math.sqrt(6) / (self.moments.degrees_for(gradients) + 1)
        skewness = np.abs([self.moments.skewness(gradient) for gradient in gradients])
        skewed = chosen(names, skewness > np.maximum(chance, MOST_SKEWNESS))
        message = (
            f"A few large values or rare events drive {quote_all(skewed)}, so its intervals and "
            "its set may all miss more often than their level says. More rows are the remedy."
        )
        return message if skewed else ""
