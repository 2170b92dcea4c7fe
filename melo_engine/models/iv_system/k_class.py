"""K-class estimates of one equation: OLS, 2SLS, LIML and MELO differ only in κ."""

import math
from dataclasses import dataclass

import numpy as np

from melo_engine.arrays import Floats
from melo_engine.factor import invert_upper, triangulate
from melo_engine.models.iv_system.reduced_form import EquationForm
from melo_engine.reporting import Values

NEGLIGIBLE_SHARE = 1e-20
"""A share of variance that is rounding error."""


@dataclass(frozen=True)
class Canonical:
    """Uncorrelated combinations of some columns, from the best instrumented to the worst."""

    basis: Floats
    explained: Floats
    """Each one's squared canonical correlation with the excluded instruments."""
    unexplained: Floats

    @classmethod
    def of(cls, excluded: Floats, errors: Floats) -> "Canonical":
        whitening = invert_upper(triangulate(np.vstack([excluded, errors])))
        basis = whitening @ np.linalg.svd(triangulate(excluded @ whitening))[2].T
        return cls(basis, *(np.sum((part @ basis) ** 2, axis=0) for part in (excluded, errors)))

    @property
    def weakest_ratio(self) -> float:
        return float(self.explained[-1] / self.unexplained[-1])


@dataclass(frozen=True)
class KClass:
    """β = H⁻¹(Γ′π + c·S_Xy), with H = Γ′Γ + c·S_XX and c = 1 − κ."""

    form: EquationForm
    shrinkage: float
    contrast: Floats
    """(1, −β)."""
    inverse_root: Floats
    """A root of H⁻¹."""

    @classmethod
    def solve(cls, form: EquationForm, canonical: Canonical, shrinkage: float) -> "KClass | None":
        """None where H is singular, as it is for 2SLS when the instruments explain nothing."""
        curvature = canonical.explained + shrinkage * canonical.unexplained
        if curvature.min() <= NEGLIGIBLE_SHARE:
            return None
        root = canonical.basis / np.sqrt(curvature)
        cross = form.excluded[:, 1:].T @ form.excluded[:, 0]
        cross += shrinkage * (form.errors[:, 1:].T @ form.errors[:, 0])
        return cls(form, shrinkage, np.append(1, -root @ (root.T @ cross)), root)

    @property
    def residuals(self) -> Floats:
        rows = self.form.rows
        assert rows is not None
        return rows.excluded @ (self.form.excluded @ self.contrast) + rows.errors @ self.contrast

    @property
    def bias(self) -> Floats:
        """β's median bias toward OLS, to first order; none at c = −(L − regressors)/ν (Nagar)."""
        form = self.form
        excess = self.shrinkage + (form.n_instruments - len(form.endogenous)) / form.nu
        endogeneity = form.errors @ self.contrast @ form.errors[:, 1:]
        return np.asarray(excess * (self.inverse_root @ (endogeneity @ self.inverse_root)))

    def textbook(self) -> Values:
        """The estimates with the usual standard errors, which take κ as fixed."""
        form, rows = self.form, self.form.rows
        estimate = all_coefficients(form, self.contrast)
        if rows is None:
            sigma = math.sqrt(
                form.residual_sum(self.contrast) / (form.n_rows - form.n_coefficients)
            )
            size, identity = len(self.inverse_root), sigma * np.eye(form.n_coefficients)
            root = carry_to_exogenous(form, self.inverse_root @ identity[:size], identity[size:])
            return Values(estimate, root)
        instruments = rows.excluded @ form.excluded[:, 1:] + self.shrinkage * rows.errors[:, 1:]
        return Values(estimate, self._robust_root(instruments * self.residuals[:, None]))

    def melo_root(self) -> Floats:
        """The delta method on (B̂, S), or on row weights, in coordinates all equations share."""
        form, rows = self.form, self.form.rows
        misfit, noise = form.excluded @ self.contrast, form.errors @ self.contrast
        if rows is not None:
            errors, noise_rows = rows.errors[:, 1:], rows.errors @ self.contrast
            regressors = rows.excluded @ form.excluded[:, 1:] + errors
            # One more row raises ν, and so κ.
            drift = self.shrinkage**2 / form.n_instruments * (noise @ form.errors[:, 1:])
            return self._robust_root(
                regressors * self.residuals[:, None]
                - (1 - self.shrinkage) * errors * noise_rows[:, None]
                - drift
            )
        included, excluded = np.hsplit(form.rotation, [len(form.exogenous)])
        errors = form.errors[:, 1:].T
        by_projection = (excluded @ form.excluded[:, 1:]).T[:, :, None] * noise
        by_projection += (excluded @ misfit)[:, None] * errors[:, None, :]
        by_scatter = errors[:, :, None] * noise * (self.shrinkage / math.sqrt(2))
        by_scatter = by_scatter + by_scatter.transpose(0, 2, 1)
        moments = np.concatenate([by_projection, by_scatter], axis=1).reshape(len(errors), -1)
        direct = np.zeros((len(form.exogenous), moments.shape[1]))
        size = len(included) * len(noise)
        direct[:, :size] = (included.T[:, :, None] * noise).reshape(-1, size)
        slopes = self.inverse_root @ (self.inverse_root.T @ moments)
        return carry_to_exogenous(form, slopes, direct) / math.sqrt(form.nu)

    def _robust_root(self, moments: Floats) -> Floats:
        rows = self.form.rows
        assert rows is not None
        slopes = self.inverse_root @ (self.inverse_root.T @ moments.T)
        influence = carry_to_exogenous(self.form, slopes, rows.included.T * self.residuals)
        return rows.sandwich.root(influence.T, self.form.n_coefficients)


def all_coefficients(form: EquationForm, contrast: Floats) -> Floats:
    """(β, δ), where δ is least squares of y − Xβ on W."""
    return np.append(-contrast[1:], form.to_exogenous @ (form.included @ contrast))


def carry_to_exogenous(form: EquationForm, slopes: Floats, direct: Floats | float = 0.0) -> Floats:
    """Changes in (β, δ), from changes in β and in the projection of y − Xβ on W at a fixed β."""
    return np.vstack([slopes, form.to_exogenous @ (direct - form.included[:, 1:] @ slopes)])
