"""Robust and clustered variance from each row's influence (the infinitesimal jackknife)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from melo_engine.arrays import Floats
from melo_engine.errors import InputError
from melo_engine.options import Options
from melo_engine.results import ResultWarning

FEW_CLUSTERS = 30
FEW_EFFECTIVE_CLUSTERS = 10


@dataclass(frozen=True)
class Sandwich:
    n_rows: int
    membership: sparse.csr_array | None
    """Clusters by rows; None when each row stands alone."""

    @classmethod
    def requested(cls, options: Options, n_rows: int) -> "Sandwich | None":
        """None for classical standard errors."""
        if options.clusters is None:
            return cls(n_rows, None) if options.standard_errors == "robust" else None
        labels = np.asarray(options.clusters)
        if labels.shape != (n_rows,) or np.any(labels != labels):
            raise InputError("ragged_columns", f"Clusters need a label for each of {n_rows} rows.")
        distinct, codes = np.unique(labels, return_inverse=True)
        if len(distinct) < 2:
            raise InputError(
                "one_cluster",
                "All rows are in one cluster, which leaves no variation to measure. "
                "Cluster on another column, or use standard_errors 'robust'.",
            )
        return cls(n_rows, sparse.csr_array((np.ones(n_rows), (codes, np.arange(n_rows)))))

    @property
    def n_groups(self) -> int:
        return self.n_rows if self.membership is None else int(self.membership.shape[0])

    def sum_within(self, rows: Floats) -> Floats:
        return rows if self.membership is None else np.asarray(self.membership @ rows)

    def root(self, influence: Floats, n_coefficients: int = 1) -> Floats:
        """A root of the covariance, (estimates, groups), from influences, (rows, estimates).

        The small-sample factor is Stata's, G/(G−1)·(N−1)/(N−k), which is HC1 when G = N.
        """
        sums = self.sum_within(influence)
        factor = self.n_groups / (self.n_groups - 1)
        factor *= (self.n_rows - 1) / (self.n_rows - n_coefficients)
        root: Floats = sums - sums.mean(axis=0)
        root *= np.sqrt(factor)
        return root.T


def reference_degrees(sandwich: Sandwich | None, residual: float) -> float:
    """Degrees of freedom of t and F statistics: G − 1 with clusters."""
    if sandwich is None or sandwich.membership is None:
        return residual
    return sandwich.n_groups - 1


def cluster_warnings(sandwich: Sandwich | None) -> list[ResultWarning]:
    if sandwich is None or sandwich.membership is None:
        return []
    sizes = sandwich.sum_within(np.ones(sandwich.n_rows))
    effective = sandwich.n_rows**2 / (sizes @ sizes)
    if sandwich.n_groups < FEW_CLUSTERS:
        cause = f"There are only {sandwich.n_groups} clusters"
    elif effective < FEW_EFFECTIVE_CLUSTERS:
        cause = f"The clusters are so unequal in size that they count as {effective:.0f}"
    else:
        return []
    message = f"{cause}, so the standard errors are probably too small and the intervals too short."
    return [ResultWarning("few_clusters", message)]
