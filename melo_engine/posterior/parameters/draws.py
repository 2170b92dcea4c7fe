"""Someone else's posterior draws, as parameters."""

import math
from collections.abc import Iterator

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.common.options import FEWEST_DRAWS, Options
from melo_engine.data.sample import Sample
from melo_engine.numerics.arrays import Floats, row_norms
from melo_engine.posterior.convergence import chain_diagnostics, disagreement
from melo_engine.posterior.monte_carlo import (
    Averages,
    Batch,
    Run,
    average,
    batch_groups,
    delta_method,
)
from melo_engine.posterior.parameters.interface import Integrand, Parameters
from melo_engine.posterior.ratios import Ratios

SUPPLIED_GROUPS = 30
"""Few enough that each stretch of a chain is long beside its autocorrelation."""


class SuppliedDraws(Parameters):
    prior = "that of the supplied draws"
    reference_degrees = math.inf
    is_supplied = True

    def __init__(self, given: Sample) -> None:
        if given.n_rows < FEWEST_DRAWS:
            detail = f"Send at least {FEWEST_DRAWS} draws of each parameter."
            raise InputError("too_few_rows", detail)
        self._draws = np.ascontiguousarray(np.transpose(given.values))
        self.names, self.estimate = given.names, self._draws.mean(axis=0)
        self._deviations = (self._draws - self.estimate) / math.sqrt(given.n_rows - 1)

    def sampling_root(self, gradients: Floats) -> Floats:
        return np.asarray(gradients @ self._deviations.T)

    def ratio_set(self, ratios: Ratios, position: int, level: float, near: float) -> None:
        """With no likelihood at hand, there is no test to invert."""

    def average(self, integrand: Integrand, options: Options) -> tuple[Averages, Floats, Run]:
        """α is a normal likelihood's: the whitened draw."""
        count, deviations = len(self._draws), self._deviations[:, integrand.used]
        whitened = _whiten(deviations) * math.sqrt(count)
        n_groups = min(SUPPLIED_GROUPS, count)

        def batches() -> Iterator[Batch]:
            rows = slice(0, 0)
            for groups in batch_groups(count, n_groups, len(self.names) + integrand.width):
                rows = slice(rows.stop, rows.stop + len(groups))
                yield Batch(groups, integrand.terms(self._draws[rows]), whitened[rows])

        averages = average(batches(), count, n_groups, options)
        r_hat, effective = chain_diagnostics(deviations[:, None])
        run = Run("supplied", count, min(effective, count), r_hat=r_hat, flaws=disagreement(r_hat))
        return delta_method(averages, run, averages.half_jacobians)


def _whiten(deviations: Floats) -> Floats:
    """An orthonormal basis of the columns, which may be constant or collinear."""
    varying = deviations[:, np.ptp(deviations, axis=0) > 0]
    basis, strengths, _ = np.linalg.svd(varying / row_norms(varying.T), full_matrices=False)
    return np.asarray(basis[:, strengths > 1e-7])
