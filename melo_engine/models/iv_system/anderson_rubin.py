"""Anderson and Rubin's (1949) confidence set for one endogenous regressor."""

import numpy as np

from melo_engine.inference.confidence_sets import quadratic_set, rescale, wald_set
from melo_engine.inference.kinds.interface import Sandwich
from melo_engine.models.iv_system.reduced_form import EquationForm
from melo_engine.numerics.arrays import row_norms
from melo_engine.numerics.distributions import critical_f
from melo_engine.numerics.factor import accurate_cholesky
from melo_engine.numerics.products import Scaled
from melo_engine.results.types import ConfidenceSet

SINGULAR = 1e-12


def anderson_rubin_set(form: EquationForm, near: float, level: float) -> ConfidenceSet | None:
    """The β at which the F test of the instruments in a regression of y − βx doesn't reject.

    The test uses the requested covariance. None where that is singular, as it is with no more
    clusters than instruments.
    """
    # Measuring β from `near`, in natural units, keeps the digits of a narrow set.
    change = np.array([[1.0, 0.0], [-near, 1.0]])
    size = row_norms(change.T @ np.concatenate([form.excluded, form.errors]).T)
    change /= size
    excluded, errors = form.excluded @ change, form.errors @ change
    degrees = form.covariance.degrees(form.nu)
    threshold = form.n_instruments * critical_f(level, form.n_instruments, degrees)

    def sandwich_form(sandwich: Sandwich) -> ConfidenceSet | None:
        scores = [Scaled(form.rows.excluded, row) for row in change.T @ form.rows.errors.T]
        root = sandwich.root_of_parts(scores, [], len(form.rotation) + form.absorbed_degrees)
        covariance, count = root @ root.T, form.n_instruments
        if accurate_cholesky(covariance[:count, :count], SINGULAR) is None:
            return None
        return wald_set(excluded.T.ravel(), covariance, threshold)

    intervals = form.covariance.select(
        lambda: quadratic_set(excluded.T @ excluded - threshold / form.nu * errors.T @ errors),
        sandwich_form,
    )
    return None if intervals is None else rescale(intervals, near, size[0] / size[1])
