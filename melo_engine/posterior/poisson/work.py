"""The cost of a Poisson regression's maximum."""

from melo_engine.common.options import Options
from melo_engine.data.design.within import absorbing_work
from melo_engine.data.sample import Sample
from melo_engine.inference.covariance import covariance_work
from melo_engine.numerics.work import CALL, CELL, factoring
from melo_engine.posterior.poisson.jackknife import n_refits

FULL_REMOVALS, FULL_FACTORINGS = 2, 3
"""It takes about eight steps, each far cheaper than a first regression and its checks."""


def poisson_work(sample: Sample, options: Options) -> float:
    """Rough seconds, with its covariance."""
    rows, size = sample.n_rows, len(sample.names)
    fit = FULL_REMOVALS * absorbing_work(sample) + FULL_FACTORINGS * factoring(rows, size)
    fit += 8 * rows * CELL + 50 * (1 + len(sample.effects) ** 2) * CALL
    return (1 + n_refits(sample, options)) * fit + covariance_work(rows, size, options)
