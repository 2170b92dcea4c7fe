"""Outcomes that don't vary as counts do, under which a Poisson's classical errors are wrong."""

import math

import numpy as np

from melo_engine.data.sample import FREQUENCY, Sample
from melo_engine.numerics.arrays import Floats
from melo_engine.posterior.families.binary_dispersion import NOTABLE_INFLATION
from melo_engine.results.warning_codes import ResultWarning

CRITICAL_VALUE = 3.0
REMEDY = "Set standard_errors to 'robust' or 'cluster', which hold whatever the variance."


def dispersion_warnings(
    sample: Sample, outcomes: Floats, means: Floats, degrees: float
) -> list[ResultWarning]:
    """`degrees` are the residual ones."""
    if (outcomes != np.rint(outcomes)).any():
        message = (
            "The outcome has fractions, so is not a count. Its classical standard errors, and "
            f"MELO's shrinkage, then depend on its units. {REMEDY}"
        )
        return [ResultWarning("unreliable_interval", message)]
    weights = np.ones(len(means)) if sample.weights is None else sample.weights
    squares = weights**2 / sample.carried.get(FREQUENCY, 1.0)
    excess = (outcomes - means) ** 2 * (sample.n_obs / degrees) - outcomes
    # Pearson's statistic gives each row an equal say; the score test of a negative binomial heeds
    # the large means. Without the outcome's own term, small means would swamp the first.
    for emphasis in (1 / means, np.ones(len(means))):
        total = weights * emphasis @ excess
        spread = math.sqrt(2 * squares @ (emphasis * means) ** 2 * sample.n_obs / degrees)
        inflation = 1 + total / (weights * emphasis @ means)
        if inflation > NOTABLE_INFLATION and total > CRITICAL_VALUE * spread:
            message = (
                f"The counts are overdispersed: they vary about {inflation:.3g} times as much as "
                f"Poisson counts would, so the standard errors are too small. {REMEDY}"
            )
            return [ResultWarning("lack_of_fit", message, "caution")]
    return []
