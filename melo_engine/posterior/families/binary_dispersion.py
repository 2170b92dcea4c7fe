"""Counts and weights under which a binary regression's standard errors are too small."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from melo_engine.common.options import Options
from melo_engine.data.design.trials import GROUP, TRIALS
from melo_engine.data.sample import FREQUENCY, WEIGHT, Sample
from melo_engine.inference.covariance import needs_rows
from melo_engine.numerics.arrays import Floats
from melo_engine.results.warning_codes import ResultWarning

NOTABLE_INFLATION = 1.3
"""Of a variance. Beyond it a 95% interval covers 91% or less."""
FALSE_ALARMS = 0.005


def dispersion_warnings(
    sample: Sample, fitted_logs: Callable[[], Floats], n_coefficients: int, options: Options
) -> list[ResultWarning]:
    """`fitted_logs` gives the log of each row's fitted probability of its own outcome."""
    found = []
    if WEIGHT in sample.carried and not needs_rows(options):
        found += _uneven_weights(sample)
    # Clusters and periods hold whole groups, so their errors allow for it.
    if GROUP in sample.carried and options.standard_errors in ("classical", "robust"):
        found += _overdispersion(sample, fitted_logs(), n_coefficients)
    return found


def _uneven_weights(sample: Sample) -> list[ResultWarning]:
    """By Kish's design effect."""
    inflation = np.average(sample.carried[WEIGHT], weights=sample.weights)
    if inflation < NOTABLE_INFLATION:
        return []
    message = (
        "A weight cannot make a yes or no more precise, so with these analytic weights the true "
        f"standard errors are about {math.sqrt(inflation):.2f} times the classical ones. Set "
        "`weights_kind` to 'sampling' for a survey's weights, or to 'frequency' for counts of rows."
    )
    return [ResultWarning("unreliable_interval", message)]


def _overdispersion(
    sample: Sample, fitted_logs: Floats, n_coefficients: int
) -> list[ResultWarning]:
    """Pearson's statistic misleads where events are rare, and the deviance where groups are small,
    so both must reject."""
    groups, frequencies = sample.carried[GROUP].astype(np.intp), sample.carried[FREQUENCY]
    totals = np.bincount(groups, frequencies)[groups]
    shares = frequencies / totals
    degrees = round(float((frequencies / sample.carried[TRIALS]).sum())) - n_coefficients
    if degrees < 1:
        return []
    log_ratios = np.log(shares) - fitted_logs
    # Σ(O − E)²/E = ΣO·(O/E − 1), which needs no term for a count of zero.
    pearson, deviance = frequencies @ np.expm1(log_ratios), 2 * frequencies @ log_ratios
    inflation = pearson / degrees
    if inflation < NOTABLE_INFLATION or min(pearson, deviance) < special.chdtri(
        degrees, FALSE_ALARMS
    ):
        return []
    message = (
        f"The counts vary about the fitted curve {inflation:.3g} times as much as independent "
        f"trials would (Pearson's χ² is {pearson:.4g} on {degrees:,} degrees of freedom), so the "
        "standard errors are too small or the curve has the wrong shape. Try other terms, such as "
        "the log of a dose, or set standard_errors 'cluster' and `cluster` to a column that "
        "numbers the rows."
    )
    return [ResultWarning("lack_of_fit", message, "caution")]
