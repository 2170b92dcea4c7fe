"""K-class estimates of one equation: OLS, 2SLS, LIML, Fuller and MELO differ only in κ."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from melo_engine.inference.kinds.interface import Sandwich
from melo_engine.inference.kinds.jackknife import ClusterJackknife
from melo_engine.models.iv_system.reduced_form import EquationForm
from melo_engine.numerics.arrays import Floats, Mask
from melo_engine.numerics.factor import invert_upper, triangulate
from melo_engine.numerics.products import Product, Scaled, Scattered, all_formed, side_by_side
from melo_engine.posterior.reporting import Values

NEGLIGIBLE_SHARE = 1e-20
"""A share of variance that is rounding error."""


@dataclass(frozen=True)
class Canonical:
    """Uncorrelated combinations of some columns, from the best instrumented to the worst."""

    basis: Floats
    excluded: Floats
    errors: Floats
    """The two parts of each combination, as in `EquationForm`."""
    explained: Floats
    """Each one's squared canonical correlation with the excluded instruments."""
    unexplained: Floats

    @classmethod
    def of(cls, excluded: Floats, errors: Floats) -> "Canonical":
        basis = invert_upper(triangulate(np.concatenate([excluded, errors])))
        if len(basis) > 1:
            basis = basis @ np.linalg.svd(triangulate(excluded @ basis))[2].T
        excluded, errors = excluded @ basis, errors @ basis
        explained, unexplained = np.vecdot(excluded.T, excluded.T), np.vecdot(errors.T, errors.T)
        return cls(basis, excluded, errors, explained, unexplained)

    @property
    def weakest_ratio(self) -> float:
        return float(self.explained[-1] / self.unexplained[-1])


@dataclass(frozen=True)
class KClass:
    """β = H⁻¹(Γ′π + c·S_Xy), with H = Γ′Γ + c·S_XX and c = 1 − κ."""

    form: EquationForm
    canonical: Canonical
    shrinkage: float
    slopes: Floats
    """β."""
    inverse_root: Floats
    """A root of H⁻¹."""
    instrumented_residual: Floats
    remaining_residual: Floats
    """The structural residual's two parts: on the excluded instruments, and on the errors."""

    @classmethod
    def solve(cls, form: EquationForm, canonical: Canonical, shrinkage: float) -> "KClass | None":
        """None where H is singular, as it is for 2SLS when the instruments explain nothing."""
        curvature = canonical.explained + shrinkage * canonical.unexplained
        if min(curvature.tolist()) <= NEGLIGIBLE_SHARE:
            return None
        excluded, errors = form.excluded[:, 0], form.errors[:, 0]
        solution = (
            excluded.dot(canonical.excluded) + shrinkage * errors.dot(canonical.errors)
        ) / curvature
        return cls(
            form,
            canonical,
            shrinkage,
            canonical.basis.dot(solution),
            canonical.basis / np.sqrt(curvature),
            excluded - canonical.excluded.dot(solution),
            errors - canonical.errors.dot(solution),
        )

    @property
    def residual_sum(self) -> float:
        instrumented, remaining = self.instrumented_residual, self.remaining_residual
        return float(instrumented.dot(instrumented) + remaining.dot(remaining))

    @cached_property
    def residuals(self) -> Floats:
        residuals: Floats = np.dot(self.form.rows.excluded, self.instrumented_residual)
        residuals += self._remaining_rows
        return residuals

    @property
    def bias(self) -> Floats:
        """β's median bias toward OLS, to first order; none at c = −(L − regressors)/ν (Nagar)."""
        form = self.form
        excess = self.shrinkage + (form.n_instruments - len(form.endogenous)) / form.nu
        endogeneity = self.remaining_residual @ form.errors[:, 1:]
        return np.asarray(excess * (self.inverse_root @ (endogeneity @ self.inverse_root)))

    def slope_weights(self) -> Floats:
        """Each row's weight in each slope, through the instruments: (rows, slopes)."""
        inverse = self.inverse_root @ self.inverse_root.T
        return np.asarray(np.dot(self.form.rows.excluded, self.form.excluded[:, 1:] @ inverse))

    def row_weights(self, gradients: Floats) -> Floats:
        """The same for each of gradients·(β, δ)."""
        rows, size = self.form.rows, len(self.slopes)
        loadings = (gradients @ self._from_scores).T
        weights: Floats = np.dot(rows.excluded, self.form.excluded[:, 1:] @ loadings[:size])
        weights += np.dot(rows.included, loadings[size:])
        if rows.levels:
            rows.levels.factor.add_rows(weights, rows.levels.loadings(gradients[:, size:]))
        return weights

    def control_weights(self) -> Product:
        """The same for all of δ, each on a scale of its own."""
        rows, size = self.form.rows, len(self.slopes)
        loadings, levels = self._from_scores[size:].T, rows.levels
        bases = [rows.included, rows.excluded]
        matrices = [loadings[size:], self.form.excluded[:, 1:] @ loadings[:size]]
        # Any scale will do, and this one cannot overflow.
        scale = np.abs(np.vstack(matrices)).max(axis=0)
        if levels is None:
            return Product(bases, [matrix / scale for matrix in matrices], orthonormal=True)
        on_levels = levels.loadings(np.eye(len(scale)))
        scale = np.maximum(scale, np.abs(on_levels).max(axis=0))
        own = all_formed(levels.scattered(1.0)), on_levels / scale
        return Product(bases, [matrix / scale for matrix in matrices], own)

    def textbook(self) -> Values:
        """The estimates with the usual standard errors, which take κ as fixed."""
        form = self.form

        def model_based() -> Floats:
            sigma = math.sqrt(self.residual_sum / (form.n_free - form.n_coefficients))
            root, size = sigma * form.to_coefficients, len(self.slopes)
            root[:, :size] = root[:, :size].dot(self.inverse_root)
            return root

        return self._values(model_based, is_melo=False)

    def as_melo(self) -> Values:
        """With the delta method on (B̂, S) or on row weights, in coordinates of the whole system."""
        return self._values(self._classical_root, is_melo=True)

    def influence(self, is_melo: bool) -> Floats:
        parts, scattered = self.scores(is_melo)
        assert not scattered
        return side_by_side(parts) @ self._from_scores.T

    def scores(self, is_melo: bool) -> tuple[list[Scaled], list[Scattered]]:
        """Each row's part in the estimating equations of β and δ, and in those of the levels."""
        rows, moments = self.form.rows, self._melo_moments() if is_melo else self._moments()
        scattered = rows.levels.scattered(self.residuals) if rows.levels else []
        return [moments, Scaled(rows.included, self.residuals)], scattered

    def left_out_moves(self, is_melo: bool) -> tuple[Floats, Mask]:
        """Under the jackknife: how far the coefficients move without each cluster, and the
        clusters without which β has no estimate. Only MELO's κ is worked out anew."""
        form, left_out = self.form, self.form.left_out
        assert left_out is not None
        shrinkages = np.full(len(left_out.lost_degrees), self.shrinkage)
        if is_melo:
            degrees = form.nu - left_out.lost_degrees - len(form.positions) - 1
            shrinkages = (form.n_instruments - left_out.lost_instruments) / np.maximum(degrees, 1)
        moves, is_lost = left_out.moves(
            form.excluded, form.errors, self.slopes, self.inverse_root, shrinkages
        )
        return moves @ form.to_coefficients.T, is_lost

    def carry(self, scores: Floats, on_levels: Floats) -> Floats:
        """From roots of the two kinds of scores to a root of the coefficients."""
        root: Floats = self._from_scores @ scores
        if levels := self.form.rows.levels:
            levels.add_levels(root[len(self.slopes) :], on_levels)
        return root

    def _values(self, model_based: Callable[[], Floats], is_melo: bool) -> Values:
        form = self.form

        def sandwich_form(sandwich: Sandwich) -> Floats:
            count = form.n_coefficients + form.absorbed_degrees
            if isinstance(sandwich, ClusterJackknife):
                return sandwich.root_of_moves(self.left_out_moves(is_melo)[0], count)
            if not sandwich.is_linear:
                return sandwich.root_of(self.influence(is_melo), count)
            root = sandwich.root_of_parts(*self.scores(is_melo), count)
            width = self._from_scores.shape[1]
            return self.carry(root[:width], root[width:])

        return Values(
            form.coefficients(self.slopes), form.covariance.select(model_based, sandwich_form)
        )

    @cached_property
    def _from_scores(self) -> Floats:
        size, levels = len(self.slopes), self.form.rows.levels
        slopes, rest = self.form.to_coefficients[:, :size], self.form.to_coefficients[:, size:]
        if levels:
            rest = np.pad(levels.from_basis, ((size, 0), (0, 0)))
        return np.hstack([slopes @ self.inverse_root @ self.inverse_root.T, rest])

    def _moments(self) -> Scaled:
        rows = self.form.rows
        instruments = np.dot(rows.excluded, self.form.excluded[:, 1:])
        if self.shrinkage:
            instruments += self.shrinkage * rows.errors[:, 1:]
        return Scaled(instruments, self.residuals)

    def _melo_moments(self) -> Scaled:
        form, errors = self.form, self.form.rows.errors[:, 1:]
        # One more observation raises ν, and so κ.
        drift = (
            self.shrinkage**2 / form.n_instruments * (self.remaining_residual @ form.errors[:, 1:])
        )
        moments: Floats = np.dot(form.rows.excluded, form.excluded[:, 1:])
        moments += errors
        moments *= self.residuals[:, None]
        moments -= form.within.copies * drift
        moments -= (1 - self.shrinkage) * errors * self._remaining_rows[:, None]
        return Scaled(moments)

    @cached_property
    def _remaining_rows(self) -> Floats:
        errors = self.form.rows.errors
        return np.asarray(errors @ np.append(1, -self.slopes))

    def _classical_root(self) -> Floats:
        form, noise, size = self.form, self.remaining_residual, len(self.slopes)
        n_included, n_exogenous = len(form.exogenous), len(form.rotation)
        included, excluded = form.rotation.T[:n_included], form.rotation.T[n_included:]
        inverse = self.inverse_root @ self.inverse_root.T
        errors = inverse @ form.errors[:, 1:].T
        # For each coefficient, its change with each cell of B̂ and then of S.
        changes = np.zeros((form.n_coefficients, n_exogenous + len(noise), len(noise)))
        by_projection = changes[:, :n_exogenous]
        by_projection[:size] = (inverse @ form.excluded[:, 1:].T @ excluded)[:, :, None] * noise
        by_projection[:size] += (self.instrumented_residual @ excluded)[:, None] * errors[
            :, None, :
        ]
        by_projection[size:] = included[:, :, None] * noise
        by_scatter = errors[:, :, None] * (noise * (self.shrinkage / math.sqrt(2)))
        changes[:size, n_exogenous:] = by_scatter + by_scatter.mT
        return form.to_coefficients @ changes.reshape(len(changes), -1) / math.sqrt(form.nu)
