"""The delta method for portfolio weights, without the L² × L² covariance of S.

Vectors here are whitened by R, so that S is the identity. Every estimator's change has the form

    dω = B₀·dμ − Σⱼ Bⱼ·dS·pⱼ

where each B is a multiple of one matrix K, plus a part that acts on a few vectors only. The p lie
among those vectors. So all but a few directions share one variance, and cost one pass over K.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from melo_engine.inference.kinds.interface import Covariance
from melo_engine.models.portfolio.moments.posterior import Posterior
from melo_engine.models.portfolio.target.shrunk_diagonal import ShrunkDiagonal
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.factor import orthonormalise


@dataclass(frozen=True)
class Differential:
    """Bⱼ = multiples[j]·solve + extras[j]·vectors, with j = 0 for the mean."""

    solve: Floats
    """K, shape (L, L)."""
    vectors: Floats
    """Shape (few, L)."""
    multiples: Sequence[float]
    extras: Floats
    """Shape (1 + directions, L, few)."""
    directions: Floats
    """Each p as a combination of `vectors`, shape (directions, few)."""
    drift: Floats | float = 0.0
    """The change for one more period."""
    by_inverse_kappa: Floats | float = 0.0
    """The change for a unit more of 1/κ."""


def covariance_root(change: Differential, posterior: Posterior, covariance: Covariance) -> Floats:
    periods, count = posterior.sample.n_periods, len(change.solve)
    spanned, drift = change.vectors, change.drift
    if posterior.unshrunk is not None:
        spanned = np.vstack([spanned, posterior.inverse.sum(axis=0)])
    if posterior.prior_gap is not None:
        spanned = np.vstack([spanned, posterior.prior_gap @ posterior.inverse])
    if posterior.implied:
        spanned = np.vstack([spanned, posterior.implied.mixes])
    basis, coordinates = orthonormalise(spanned.T)
    vectors = coordinates.T[: len(change.vectors)]
    directions, multiples = change.directions.dot(vectors), np.array(change.multiples)
    solve_within = change.solve.dot(basis)
    within = multiples[:, None, None] * solve_within + change.extras @ vectors
    if posterior.unshrunk is not None:
        ones, gap = coordinates.T[-2:]
        by_mean, by_scatter, drift = _by_fitted_prior(
            change, within, directions, ones, gap, posterior
        )
        _by_sample_mean(multiples, within, directions, gap, posterior)
        within = np.concatenate([within, by_scatter[None]])
        within[0] += by_mean
        multiples, directions = np.append(multiples, 0), np.vstack([directions, gap])
    elif posterior.prior_gap is not None:
        _by_sample_mean(multiples, within, directions, coordinates[:, -1], posterior)
    elif posterior.implied:
        # These means owe nothing to the sample's, and move with S alone.
        factors, more = posterior.implied.differential(basis)
        within = np.concatenate([0 * within[:1], within[1:], -within[0] @ factors])
        multiples = np.concatenate([[0], multiples[1:], -multiples[:1], np.zeros(len(more) - 1)])
        directions = np.vstack([directions, more])
    diagonal = None
    if posterior.diagonal_odds:
        outside = change.solve - solve_within @ basis.T
        diagonal = ShrunkDiagonal(posterior, basis, outside, multiples[1:], within[1:], directions)

    def influence() -> Floats:
        assert posterior.sample.deviations is not None
        rows = posterior.sample.deviations @ posterior.inverse
        rows_within = rows @ basis
        shares = np.column_stack([np.full(periods, 1 / periods), -rows_within @ directions.T])
        rows -= rows_within @ basis.T
        found: Floats = (rows * (shares @ multiples)[:, None]) @ change.solve.T + drift
        for share, loading in zip(shares.T, within, strict=True):
            found += (rows_within * share[:, None]) @ loading.T
        return found + diagonal.influence(posterior.sample.deviations) if diagonal else found

    def under_normality() -> Floats:
        # With Σ = S/ν, Var(μ̂) = Σ/T and Cov(x′Sp, y′Sq) = (T − 1)/ν²·[(x·y)(p·q) + (x·q)(y·p)].
        by_mean = 1 / math.sqrt(posterior.nu * periods)
        by_scatter = math.sqrt(periods - 1) / posterior.nu
        rest = math.hypot(
            by_mean * multiples[0], *multiples[1:].dot(directions * by_scatter).tolist()
        )
        products = (directions.T * (by_scatter / math.sqrt(2))) @ within[1:].transpose(2, 0, 1)
        few = len(products)
        root = np.empty((count + few + few * few, count))
        root[:count] = change.solve.T
        blas.dgemm(-rest, solve_within, basis.T, rest, root[:count].T, overwrite_c=True)
        root[count : count + few] = by_mean * within[0].T
        root[count + few :] = (products + products.transpose(1, 0, 2)).reshape(-1, count)
        return diagonal.normal_root(root.T, by_scatter) if diagonal else root.T

    return covariance.root(under_normality, influence)


def _by_sample_mean(
    multiples: Floats, within: Floats, directions: Floats, prior_gap: Floats, posterior: Posterior
) -> None:
    """Under a prior on the mean, the sample mean moves the posterior's S as well as its μ."""
    periods = posterior.sample.n_periods
    share = periods / posterior.kappa
    prior_gap = prior_gap * (1 - share) * periods
    overlaps = directions @ prior_gap
    multiples[0] = share * multiples[0] - overlaps @ multiples[1:]
    within[0] *= share
    within[0] -= np.tensordot(overlaps, within[1:], 1) + (within[1:] @ prior_gap).T @ directions


def _by_fitted_prior(
    change: Differential,
    within: Floats,
    directions: Floats,
    ones: Floats,
    gap: Floats,
    posterior: Posterior,
) -> tuple[Floats, Floats, Floats]:
    """The shrinkage's centre g and intensity φ move with the data. Returns what that adds to B₀,
    the B of one more direction, p = d, and the whole drift.

    With d = μ̂ − g·1, the posterior has μ̂ − φ·d, S + T·φ·dd′ and 1/κ = (1 − φ)/T. With e = S⁻¹d
    and q = d′e:  dg = 1′S⁻¹(dμ̂ − dS·e) / 1′S⁻¹1,  dq = e′(2·dμ̂ − dS·e),  and φ depends on Tνq.
    """
    before, intensity = posterior.unshrunk, posterior.mean_intensity
    assert before is not None and intensity is not None
    periods = before.kappa

    def by_product(left: Floats, right: Floats) -> Floats:
        return np.asarray(-(directions @ right) @ (within[1:] @ left))

    by_centre = intensity * (
        within[0] @ ones - periods * (by_product(ones, gap) + by_product(gap, ones))
    )
    by_square = by_product(gap, gap)
    by_intensity = periods * by_square - within[0] @ gap - change.by_inverse_kappa / periods
    by_distance = posterior.mean_intensity_slope * by_intensity
    # `gap` is whitened by the posterior's S, and e is this multiple of it.
    stretch = 1 / (1 - periods * intensity * (gap @ gap))
    through_centre = np.outer(by_centre, ones / (ones @ ones))
    through_distance = np.outer(by_distance, periods * before.nu * stretch * gap)
    drift = change.drift + intensity * (
        by_square - change.by_inverse_kappa / (periods * posterior.kappa)
    )
    drift += by_distance * stretch * (gap @ gap) * before.nu * (1 + periods / (periods - 1))
    return (
        through_centre + 2 * through_distance,
        stretch * (through_centre + through_distance),
        drift,
    )
