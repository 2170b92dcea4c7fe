"""The cluster jackknife of a Poisson regression, which is fitted again without each cluster."""

from dataclasses import replace

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.common.options import Options
from melo_engine.data.design.subsample import subsample
from melo_engine.data.sample import CLUSTER, Sample
from melo_engine.inference.kinds.jackknife import ClusterJackknife
from melo_engine.numerics.arrays import Floats, chosen
from melo_engine.numerics.codes import distinct_whole
from melo_engine.posterior.poisson.fit import PoissonFit, fit_poisson

MOST_REFITS = 1000


def n_refits(sample: Sample, options: Options) -> int:
    if options.standard_errors != "cluster_jackknife":
        return 0
    return len(distinct_whole(sample.carried[CLUSTER])[0])


def require_few_refits(sample: Sample, options: Options) -> None:
    if (count := n_refits(sample, options)) > MOST_REFITS:
        raise InputError(
            "invalid_request",
            f"'cluster_jackknife' fits a Poisson regression again for each cluster, and allows "
            f"{MOST_REFITS:,}. There are {count:,}, so use standard_errors 'cluster'.",
        )


def cluster_moves(fit: PoissonFit, outcome: str, jackknife: ClusterJackknife) -> Floats:
    """How far the free coefficients move, in the coordinates of `fit.solution.basis`, with a row
    for each cluster. A direction that only one cluster identifies stays as it was fitted."""
    solution, (clusters,) = fit.solution, jackknife.ways
    regressors = chosen(fit.names, fit.is_free)[int(fit.intercept) :]
    whole, whiten = replace(fit.sample, comparisons=[], used=None), solution.factor.upper[:-1, :-1]
    moves, unidentified = [], []
    for cluster in range(clusters.count):
        rest = subsample(whole, clusters.codes != cluster)
        try:
            if not rest.columns([outcome])[0].any():
                raise InputError("too_few_rows", "Every other outcome is zero.")
            refit = fit_poisson(rest, outcome, regressors, fit.intercept, independent_in=whole)
        except InputError as error:
            raise InputError(
                error.code,
                "'cluster_jackknife' fits the regression without each cluster, and one of those "
                f"fits fails. {error}",
            ) from error
        move = whiten @ (refit.embedding @ refit.solution.coefficients - solution.coefficients)
        lost = np.linalg.qr(whiten @ refit.unidentified)[0]
        moves.append(move - lost @ (move @ lost))
        unidentified.append(lost.T)
    jackknife.note_unidentified(solution.basis, np.vstack(unidentified))
    return np.array(moves)
