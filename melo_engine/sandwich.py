"""Robust and clustered variance from each row's influence (the infinitesimal jackknife)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from melo_engine.arrays import Floats, chosen
from melo_engine.errors import InputError, quote_all
from melo_engine.options import Options
from melo_engine.warning_codes import ResultWarning, Severity

FEW_CLUSTERS = 30
FEW_EFFECTIVE_CLUSTERS = 10
HOPELESS = 4
"""With fewer clusters than this behind an estimate, a 95% interval covers 80% or less."""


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


def cluster_warnings(
    sandwich: Sandwich | None,
    names: Sequence[str] = (),
    row_weights: Callable[[], Floats] | None = None,
    gravest: Severity = "critical",
) -> list[ResultWarning]:
    """`row_weights` gives each row's weight in each of the named estimates, (rows, estimates).

    With L the sum of a cluster's squared weights, (ΣL)²/ΣL² clusters bear on an estimate.
    """
    if sandwich is None or sandwich.membership is None:
        return []
    weights = row_weights() if row_weights else np.ones((sandwich.n_rows, 1))
    leverages = sandwich.sum_within((weights / np.abs(weights).max(axis=0)) ** 2)
    counts = leverages.sum(axis=0) ** 2 / (leverages**2).sum(axis=0)
    counts[np.isnan(counts)] = sandwich.n_groups
    fewest, consequence = counts.min(), "probably too small and the intervals too short."
    if fewest < min(FEW_EFFECTIVE_CLUSTERS, sandwich.n_groups / 2):
        thin = quote_all(dict.fromkeys(chosen(names, counts < FEW_EFFECTIVE_CLUSTERS)))
        message = (
            f"Of the {sandwich.n_groups} clusters, as few as {fewest:.1f} in effect bear on "
            f"{thin}, as happens when few are treated or a few hold most of the rows. Those "
            f"standard errors are {consequence}"
        )
    elif sandwich.n_groups < FEW_CLUSTERS:
        message = (
            f"There are only {sandwich.n_groups} clusters, so the standard errors are {consequence}"
        )
    else:
        return []
    return [ResultWarning("few_clusters", message, gravest if fewest < HOPELESS else "caution")]
