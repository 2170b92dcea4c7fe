"""What least squares on a sample costs, in rough seconds."""

from melo_engine.common.options import Options
from melo_engine.data.design.within import absorbing_work
from melo_engine.data.sample import SECOND_CLUSTER, Sample
from melo_engine.inference.covariance import covariance_work
from melo_engine.numerics.work import CELL, MULTIPLICATION, factoring

REDUNDANCY = 2
"""Redundant dummies take a search and a second fit, up to five times the work. Only the fit shows
whether there are any, so where there may be, the estimate lies between."""


def fitting_work(sample: Sample) -> float:
    rows, made, size = sample.n_rows, sample.n_made, len(sample.names)
    seconds = 0.4 * factoring(rows, made) + absorbing_work(sample)
    if sample.coded:
        seconds += len(sample.coded) * rows * made * CELL + 0.75 * size**3 * MULTIPLICATION
    may_be_redundant = len(sample.dummies) + bool(sample.dummies and sample.effects) > 1
    return seconds * (REDUNDANCY if may_be_redundant else 1)


def scoring_work(sample: Sample, n_estimates: int, options: Options) -> float:
    """For the covariance of the coefficients, and of so many more estimates."""
    seconds = covariance_work(sample.n_rows, sample.n_made + n_estimates, options) / 2
    if SECOND_CLUSTER in sample.carried:
        return 2 * seconds
    # One column's clusters are summed before anything is multiplied.
    return seconds * (0.6 if options.uses_clusters else 1)
