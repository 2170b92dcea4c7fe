"""Confidence sets for the instrumented coefficients that hold however weak the instruments are.

Under classical errors, each is the β at which the instruments explain little enough of y − Xβ,
with the other regressors' coefficients set so that they explain least.
"""

import math
from typing import Literal

import numpy as np

from melo_engine.inference.confidence_sets import quadratic_set, rescale, wald_set
from melo_engine.inference.kinds.interface import Sandwich
from melo_engine.inference.likelihood_ratio import conditional_critical_value
from melo_engine.models.iv_system.k_class import Canonical
from melo_engine.models.iv_system.reduced_form import EquationForm
from melo_engine.numerics.arrays import Floats, row_norms
from melo_engine.numerics.distributions import critical_f
from melo_engine.numerics.factor import accurate_cholesky
from melo_engine.numerics.products import Scaled
from melo_engine.results.types import ConfidenceSet

RobustSet = Literal["anderson_rubin", "clr"]
SINGULAR = 1e-12


def robust_sets(
    form: EquationForm, near: Floats, kind: RobustSet, level: float
) -> list[ConfidenceSet | None]:
    """One for each endogenous regressor.

    Under a sandwich there is only Anderson and Rubin's (1949), for one regressor. It is None
    where its covariance is singular, as it is with no more clusters than instruments.
    """
    # Measuring β from `near`, in natural units, keeps the digits of a narrow set.
    change = np.eye(len(near) + 1)
    change[1:, 0] = -near
    size = row_norms(change.T @ np.concatenate([form.excluded, form.errors]).T)
    change /= size
    excluded = form.excluded @ change

    def model_based() -> list[ConfidenceSet | None]:
        is_conditional = kind == "clr" and form.n_instruments > len(near)
        threshold = (_conditional if is_conditional else _anderson_rubin)(form, level)
        if math.isinf(threshold):
            return [[(None, None)] for _ in near]
        errors = form.errors @ change
        return _projections(excluded.T @ excluded - threshold / form.nu * errors.T @ errors)

    def sandwich_form(sandwich: Sandwich) -> list[ConfidenceSet | None]:
        if len(near) > 1:
            return [None] * len(near)
        scores = [Scaled(form.rows.excluded, row) for row in change.T @ form.score_errors.T]
        root = sandwich.root_of_parts(scores, [], len(form.rotation) + form.absorbed_degrees)
        covariance, count = root @ root.T, form.n_instruments
        if accurate_cholesky(covariance[:count, :count], SINGULAR) is None:
            return [None]
        return [wald_set(excluded.T.ravel(), covariance, _anderson_rubin(form, level))]

    found = form.covariance.select(model_based, sandwich_form)
    return [
        None if intervals is None else rescale(intervals, origin, size[0] / unit)
        for intervals, origin, unit in zip(found, near.tolist(), size[1:].tolist(), strict=True)
    ]


def _anderson_rubin(form: EquationForm, level: float) -> float:
    """Each other regressor takes a degree of freedom (Guggenberger and others, 2012)."""
    restrictions = form.n_instruments - len(form.endogenous) + 1
    return restrictions * critical_f(level, restrictions, form.covariance.degrees(form.nu))


def _conditional(form: EquationForm, level: float) -> float:
    """Moreira's test, or with several regressors Kleibergen's (2021) bound for a subvector."""
    canonical = Canonical.of(form.excluded, form.errors)
    second, least = (form.nu * canonical.explained[-2:] / canonical.unexplained[-2:]).tolist()
    restrictions = form.n_instruments - len(form.endogenous)
    return float(least + conditional_critical_value(second, restrictions, level))


def _projections(form: Floats) -> list[ConfidenceSet | None]:
    """For each coefficient, its values among the β with (1, −β)·form·(1, −β)′ ≤ 0."""
    if len(form) == 2:
        return [quadratic_set(form)]
    found: list[ConfidenceSet | None] = []
    for place in range(1, len(form)):
        kept, others = [0, place], [at for at in range(1, len(form)) if at != place]
        curvatures, directions = np.linalg.eigh(form[np.ix_(others, others)])
        if curvatures[0] <= 0:
            # The others are so weakly instrumented that they can make up for any value.
            found.append([(None, None)])
            continue
        cross = form[np.ix_(kept, others)] @ directions
        found.append(quadratic_set(form[np.ix_(kept, kept)] - cross / curvatures @ cross.T))
    return found
