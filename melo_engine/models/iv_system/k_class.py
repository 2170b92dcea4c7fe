"""K-class estimates of one equation: OLS, 2SLS, LIML and MELO differ only in κ."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from melo_engine.inference.kinds.clustered import TwoWay
from melo_engine.inference.kinds.interface import Sandwich
from melo_engine.models.iv_system.reduced_form import EquationForm
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.factor import invert_upper, triangulate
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
            excluded @ canonical.excluded + shrinkage * (errors @ canonical.errors)
        ) / curvature
        return cls(
            form,
            canonical,
            shrinkage,
            canonical.basis @ solution,
            canonical.basis / np.sqrt(curvature),
            excluded - canonical.excluded @ solution,
            errors - canonical.errors @ solution,
        )

    @property
    def residual_sum(self) -> float:
        return float(
            self.instrumented_residual @ self.instrumented_residual
            + self.remaining_residual @ self.remaining_residual
        )

    @cached_property
    def residuals(self) -> Floats:
        return self.form.rows.excluded @ self.instrumented_residual + self._remaining_rows

    @property
    def bias(self) -> Floats:
        """β's median bias toward OLS, to first order; none at c = −(L − regressors)/ν (Nagar)."""
        form = self.form
        excess = self.shrinkage + (form.n_instruments - len(form.endogenous)) / form.nu
        endogeneity = self.remaining_residual @ form.errors[:, 1:]
        return np.asarray(excess * (self.inverse_root @ (endogeneity @ self.inverse_root)))

    def row_weights(self) -> Floats:
        """Each row's weight in each coefficient, through the instruments: (rows, coefficients)."""
        form, rows = self.form, self.form.rows
        size = len(self.slopes)
        weights = form.to_coefficients[:, size:] @ rows.included.T
        slopes = form.excluded[:, 1:].T @ rows.excluded.T
        weights += np.dot(self._from_scores[:, :size], slopes)
        return weights.T

    def textbook(self) -> Values:
        """The estimates with the usual standard errors, which take κ as fixed."""
        form = self.form

        def by_model() -> Floats:
            sigma = math.sqrt(self.residual_sum / (form.n_free - form.n_coefficients))
            root, size = sigma * form.to_coefficients, len(self.slopes)
            root[:, :size] = root[:, :size] @ self.inverse_root
            return root

        def moments() -> Floats:
            rows = form.rows
            instruments = rows.excluded @ form.excluded[:, 1:] + self.shrinkage * rows.errors[:, 1:]
            return instruments * self.residuals[:, None]

        return self._values(by_model, moments)

    def as_melo(self) -> Values:
        """With the delta method on (B̂, S) or on row weights, in coordinates of the whole system."""
        return self._values(self._classical_root, self._melo_moments)

    def melo_influence(self) -> Floats:
        return self._scores(self._melo_moments()) @ self._from_scores.T

    def _values(self, by_model: Callable[[], Floats], moments: Callable[[], Floats]) -> Values:
        form = self.form

        def from_rows(sandwich: Sandwich) -> Floats:
            scores, count = self._scores(moments()), form.n_coefficients + form.counted
            if isinstance(sandwich, TwoWay):
                return sandwich.root_of(scores @ self._from_scores.T, count)
            # The other roots are linear, so the rows are summed first.
            return self._from_scores @ sandwich.root_of(scores, count)

        return Values(form.coefficients(self.slopes), form.covariance.either(by_model, from_rows))

    def _scores(self, moments: Floats) -> Floats:
        """Each row's part in the estimating equations of β, and then of δ."""
        scores, size = np.empty((len(moments), self.form.n_coefficients)), len(self.slopes)
        scores[:, :size] = moments
        np.multiply(self.form.rows.included, self.residuals[:, None], out=scores[:, size:])
        return scores

    @property
    def _from_scores(self) -> Floats:
        matrix, size = self.form.to_coefficients.copy(), len(self.slopes)
        matrix[:, :size] = matrix[:, :size] @ self.inverse_root @ self.inverse_root.T
        return matrix

    def _melo_moments(self) -> Floats:
        form, errors = self.form, self.form.rows.errors[:, 1:]
        regressors = form.rows.excluded @ form.excluded[:, 1:] + errors
        # One more observation raises ν, and so κ.
        drift = (
            self.shrinkage**2 / form.n_instruments * (self.remaining_residual @ form.errors[:, 1:])
        )
        moments: Floats = regressors * self.residuals[:, None] - form.within.copies * drift
        moments -= (1 - self.shrinkage) * errors * self._remaining_rows[:, None]
        return moments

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
