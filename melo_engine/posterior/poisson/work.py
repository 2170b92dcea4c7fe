"""The cost of a Poisson regression's maximum."""

from melo_engine.common.options import Options
from melo_engine.data.design.within import absorbing_work
from melo_engine.data.sample import Sample
from melo_engine.inference.covariance import covariance_work
from melo_engine.numerics.work import CALL, CELL, factoring

FULL_STEPS = 4
"""It takes about eight, each far cheaper than a first regression and its checks."""


def poisson_work(sample: Sample, options: Options) -> float:
    """Rough seconds, with its covariance."""
    rows, size = sample.n_rows, len(sample.names)
    step = absorbing_work(sample) + factoring(rows, size) + 2 * rows * CELL + 10 * CALL
    return FULL_STEPS * step + covariance_work(rows, size, options)
