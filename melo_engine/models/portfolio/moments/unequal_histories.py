"""Stambaugh's (1997) moments of histories that start at different dates."""

import numpy as np
from scipy import linalg

from melo_engine.numerics.arrays import Floats, Integers

PERIODS_PER_FACTOR, MOST_FACTORS = 10, 20


def extended_moments(returns: Floats, starts: Integers) -> tuple[Floats, Floats]:
    """The maximum-likelihood mean and covariance under normality.

    Each group of assets is regressed on all older ones, over the periods that it has.
    """
    order = np.argsort(starts, kind="stable")
    starts = starts[order]
    centre = returns[starts[-1] :, order].mean(axis=0)
    rows = returns[:, order] - centre
    size = len(order)
    edges = [*np.unique(starts, return_index=True)[1].tolist(), size]

    # From the youngest group back, so that each period is summed once.
    sums, products, end, regressions = np.zeros(size), np.zeros((size, size)), len(rows), []
    for old, known in zip(edges[-2::-1], edges[:0:-1], strict=True):
        more, end = rows[starts[old] : end, :known], starts[old]
        sums, products = sums[:known] + more.sum(axis=0), products[:known, :known] + more.T @ more
        count = len(rows) - end
        own_mean = sums / count
        own = products / count - np.outer(own_mean, own_mean)
        slopes = np.zeros((known - old, 0))
        if old:
            slopes = linalg.cho_solve(linalg.cho_factor(own[:old, :old]), own[:old, old:]).T
        intercept = own_mean[old:] - slopes @ own_mean[:old]
        regressions.append((intercept, slopes, own[old:, old:] - slopes @ own[:old, old:]))

    mean, covariance = np.empty(size), np.empty((size, size))
    for intercept, slopes, residual in reversed(regressions):
        old = slopes.shape[1]
        new = slice(old, old + len(slopes))
        mean[new] = intercept + slopes @ mean[:old]
        across = slopes @ covariance[:old, :old]
        covariance[new, :old], covariance[:old, new] = across, across.T
        covariance[new, new] = residual + across @ slopes.T
    back = np.argsort(order)
    return (mean + centre)[back], ((covariance + covariance.T) / 2)[np.ix_(back, back)]


def factor_extended_moments(returns: Floats, starts: Integers) -> tuple[Floats, Floats]:
    """The same where a group has too few periods to be regressed on all the older assets.

    It is regressed on their leading principal components. A ridge on them all would fit the short
    history exactly, and so take the group's own risk for none. The covariance may be singular.
    """
    size = len(starts)
    mean, covariance = np.zeros(size), np.zeros((size, size))
    for start in np.unique(starts).tolist():
        old, new = np.flatnonzero(starts < start), np.flatnonzero(starts == start)
        rows, count = returns[start:], len(returns) - start
        own_mean = rows[:, new].mean(axis=0)
        residuals, slopes = rows[:, new] - own_mean, np.zeros((len(new), len(old)))
        among_old, n_factors = covariance[np.ix_(old, old)], 0
        if old.size:
            loadings = _principal_components(among_old, count // PERIODS_PER_FACTOR)
            factors = (rows[:, old] - rows[:, old].mean(axis=0)) @ loadings
            exposures = np.linalg.lstsq(factors, residuals)[0]
            residuals, slopes = residuals - factors @ exposures, (loadings @ exposures).T
            n_factors = len(exposures)
        mean[new] = own_mean + slopes @ (mean[old] - rows[:, old].mean(axis=0))
        across = slopes @ among_old
        covariance[np.ix_(new, old)], covariance[np.ix_(old, new)] = across, across.T
        unexplained = residuals.T @ residuals / (count - n_factors)
        covariance[np.ix_(new, new)] = unexplained + across @ slopes.T
    return mean, (covariance + covariance.T) / 2


def _principal_components(covariance: Floats, most: int) -> Floats:
    """The leading ones of the correlations, as columns of weights on the returns."""
    size, scale = len(covariance), np.sqrt(covariance.diagonal())
    leading = (size - min(most, MOST_FACTORS, size), size - 1)
    axes = linalg.eigh(covariance / scale / scale[:, None], subset_by_index=leading)[1]
    return np.asarray(axes / scale[:, None])


def with_scatter(deviations: Floats, scatter: Floats) -> Floats:
    """The rows, mixed so that their cross-product is `scatter`. They keep their tails.

    Symmetric roots make the mix independent of the assets' order and scale.
    """
    left, _, right = np.linalg.svd(
        deviations / np.linalg.norm(deviations, axis=0), full_matrices=False
    )
    scale = np.sqrt(scatter.diagonal())
    variances, directions = np.linalg.eigh(scatter / scale / scale[:, None])
    root = (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T
    return np.asarray(left @ (right @ root * scale))
