"""The coefficients of several equations, with roots that give the covariance across them."""

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np

from melo_engine.inference.kinds.interface import Sandwich
from melo_engine.models.iv_system.k_class import KClass
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.factor import triangulate
from melo_engine.posterior.reporting import Values


def separate_values(fits: Sequence[KClass], is_melo: bool) -> list[Values]:
    return [fit.as_melo() if is_melo else fit.textbook() for fit in fits]


def joint_values(fits: Sequence[KClass], is_melo: bool) -> list[Values]:
    """With roots in common coordinates. The fits are all MELO, or all 2SLS."""
    if len(fits) < 2:
        return separate_values(fits, is_melo)

    def model_based() -> list[Values]:
        return separate_values(fits, is_melo) if is_melo else _classical_two_stage(fits)

    def sandwich_form(sandwich: Sandwich) -> list[Values]:
        if not sandwich.is_linear:
            joint = sandwich.root_of(np.hstack([fit.influence(is_melo) for fit in fits]))
            parts = np.split(joint, np.cumsum([fit.form.n_coefficients for fit in fits])[:-1])
            return list(map(_aligned, separate_values(fits, is_melo), parts))
        if not fits[0].form.rows.levels:
            return separate_values(fits, is_melo)
        # A root from codes has coordinates of its own.
        values = []
        for fit, root in zip(fits, _roots_from_codes(fits, is_melo, sandwich), strict=True):
            residual = sandwich.n_obs - fit.form.n_coefficients - fit.form.absorbed_degrees
            scale = math.sqrt((sandwich.n_obs - 1) / residual)
            values.append(Values(fit.form.coefficients(fit.slopes), root * scale))
        return values

    return fits[0].form.covariance.select(model_based, sandwich_form)


def _classical_two_stage(fits: Sequence[KClass]) -> list[Values]:
    """The Kronecker product of the rows' weights and a root of the structural errors' covariance,
    both in the system's basis."""
    residuals, weights = [], []
    for fit in fits:
        form, inverse = fit.form, fit.inverse_root @ fit.inverse_root.T
        included, excluded = np.split(form.rotation.T, [len(form.exogenous)])
        residual = np.append(fit.instrumented_residual @ excluded, fit.remaining_residual)
        residuals.append(residual / math.sqrt(form.n_free - form.n_coefficients))
        by_slope = inverse @ form.excluded[:, 1:].T @ excluded
        weights.append(form.to_coefficients @ np.vstack([by_slope, included]))
    errors = triangulate(np.transpose(residuals)).T
    return [
        Values(fit.form.coefficients(fit.slopes), np.kron(own, error))
        for fit, own, error in zip(fits, weights, errors, strict=True)
    ]


def _aligned(own: Values, part: Floats) -> Values:
    """The equation's own root, rotated to lie nearest to its part of the system's (Procrustes).

    The two differ only where a two-way covariance was repaired, which no other equation may affect.
    """
    scale = np.where(own.std_error > 0, own.std_error, 1)[:, None]
    root = np.transpose(np.linalg.qr((own.root / scale).T, mode="r"))
    left, _, right = np.linalg.svd(root.T @ (part / scale), full_matrices=False)
    return Values(own.estimate, scale * root @ left @ right)


def _roots_from_codes(fits: Sequence[KClass], is_melo: bool, sandwich: Sandwich) -> list[Floats]:
    parts, scattered = zip(*(fit.scores(is_melo) for fit in fits), strict=True)
    joint = sandwich.root_of_parts(list(chain(*parts)), list(chain(*scattered)), 1)
    edges = np.cumsum([sum(part.columns.shape[1] for part in own) for own in parts])
    *scores, means = np.split(joint, edges)
    return list(map(KClass.carry, fits, scores, np.split(means, len(fits))))
