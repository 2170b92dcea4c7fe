"""How many clusters bear on each estimate."""

from collections.abc import Sequence

import numpy as np

from melo_engine.common.errors import quote_all
from melo_engine.numerics.arrays import Floats, chosen
from melo_engine.results.warning_codes import ResultWarning, Severity

FEW_CLUSTERS = 30
FEW_EFFECTIVE_CLUSTERS = 10
CRITICALLY_FEW = 4
"""With fewer clusters than this behind an estimate, a 95% interval covers 80% or less."""


def effective_clusters(leverages: Floats) -> Floats:
    """With L the sum of a cluster's squared row weights, (ΣL)²/ΣL² clusters bear on an estimate.

    `leverages` holds L, in the shape (clusters, estimates).
    """
    shares = leverages / leverages.sum(axis=0)
    counts: Floats = 1 / np.einsum("ij,ij->j", shares, shares)
    counts[np.isnan(counts)] = len(leverages)
    return counts


def few_clusters(
    names: Sequence[str], counts: Floats, n_clusters: int, max_severity: Severity
) -> list[ResultWarning]:
    """`counts` are the estimates' `effective_clusters`."""
    fewest, consequence = counts.min(), "probably too small and the intervals too short."
    if fewest < min(FEW_EFFECTIVE_CLUSTERS, n_clusters / 2):
        affected = quote_all(dict.fromkeys(chosen(names, counts < FEW_EFFECTIVE_CLUSTERS)))
        message = (
            f"Of the {n_clusters} clusters, as few as {fewest:.1f} in effect bear on {affected}, "
            "as happens when few are treated or a few hold most of the rows. Those standard "
            f"errors are {consequence}"
        )
    elif n_clusters < FEW_CLUSTERS:
        message = f"There are only {n_clusters} clusters, so the standard errors are {consequence}"
    else:
        return []
    return [
        ResultWarning(
            "few_clusters", message, max_severity if fewest < CRITICALLY_FEW else "caution"
        )
    ]


def few_for_jackknife(names: Sequence[str], counts: Floats, n_clusters: int) -> list[ResultWarning]:
    """The jackknife holds its level with few clusters, unless far fewer bear on an estimate."""
    if (fewest := counts.min()) >= min(CRITICALLY_FEW, n_clusters / 2):
        return []
    affected = quote_all(dict.fromkeys(chosen(names, counts < CRITICALLY_FEW)))
    message = (
        f"Of the {n_clusters} clusters, as few as {fewest:.1f} in effect bear on {affected}. That "
        "is too few even for the jackknife, so those standard errors may be too small and the "
        "intervals too short."
    )
    return [ResultWarning("few_clusters", message)]
