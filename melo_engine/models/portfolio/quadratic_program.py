"""An exact solver for small quadratic programs in which most variables end at zero."""

import numpy as np
import scipy
from scipy import linalg
from scipy.linalg import lapack

from melo_engine.common.errors import numerical_failure
from melo_engine.numerics.arrays import Floats, Integers, Mask, row_norms
from melo_engine.numerics.factor import invert_upper

SLACK = 1e-8
"""A slight cost on the multipliers, or rounding could empty a cone that is one ray or face."""
FEWEST_ADDED = 16
ACCURATE = 1e-11
FARTHEST_POLISH = 1e-5
"""A longer move, as a share of the unconstrained answer, is not rounding."""


def minimise(
    hessian: Floats,
    pull: Floats,
    rows: Floats,
    bounded: Mask,
    start: Mask,
    capped: Integers | None = None,
) -> Floats:
    """Minimise ½z′Hz − pull′z with rows·z ≥ 0 and z[bounded] ≥ 0.

    Variables outside a working set, at first `start`, are held at zero. Those whose multipliers
    then have the wrong sign join it, until none has. The last rows may be caps on the variables
    `capped`, which the other rows imply while those are zero.
    """
    working = start | ~bounded
    while True:
        chosen = np.flatnonzero(working)
        part = rows[:, chosen]
        implied = (part[:, ~bounded[chosen]] == 0).all(axis=1) & (part >= 0).all(axis=1)
        if capped is not None:
            implied[len(rows) - len(capped) :] |= ~working[capped]
        inverse = inverse_root(hessian[chosen[:, None], chosen])
        constraints = np.concatenate([part[~implied] @ inverse, inverse[bounded[chosen]]])
        point, multipliers = _nearest(pull[chosen] @ inverse, constraints)
        solution = np.zeros(len(pull))
        solution[chosen] = inverse @ point
        general = rows[~implied]
        if len(chosen) == len(pull):
            break
        gradient = hessian @ solution - pull - multipliers[: len(general)] @ general
        wanted = np.flatnonzero(~working & (gradient < -1e-12 * np.abs(pull).max()))
        if not wanted.size:
            break
        working[wanted[np.argsort(gradient[wanted])][: max(FEWEST_ADDED, len(chosen))]] = True
    active = multipliers > 0
    working[chosen[bounded[chosen]][active[len(general) :]]] = False
    tight = general[active[: len(general)]]
    error = np.abs(solution[~working]).sum() + np.abs(tight @ solution).sum()
    if error <= ACCURATE * np.abs(solution).sum():
        return solution
    polished = _on_face(hessian, pull, tight, working)
    moved, target = polished - solution, pull[chosen] @ inverse
    return (
        polished if moved @ hessian @ moved <= FARTHEST_POLISH**2 * (target @ target) else solution
    )


def _on_face(hessian: Floats, pull: Floats, tight: Floats, free: Mask) -> Floats:
    """The minimum with tight·z = 0, and z = 0 where not `free`.

    The dual finds the face, but loses digits where the variables' scales differ widely.
    """
    solution = np.zeros(len(pull))
    span = linalg.null_space(tight[:, free], rcond=ACCURATE)
    if span.size:
        root = span @ inverse_root(span.T @ hessian[np.ix_(free, free)] @ span)
        solution[free] = root @ (pull[free] @ root)
    return solution


def inverse_root(matrix: Floats) -> Floats:
    """R⁻¹, where R′R is the matrix."""
    upper, failed = lapack.dpotrf(matrix)
    if failed:
        raise numerical_failure("A portfolio within these limits")
    return invert_upper(upper)


def _nearest(target: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """The point with rows·x ≥ 0 nearest to `target`, and its multipliers.

    What is left of `target` is its projection on the polar cone, which is non-negative least
    squares. That is untroubled by redundant constraints.
    """
    if (rows @ target >= 0).all():
        return target, np.zeros(len(rows))
    lengths = row_norms(rows)
    system, wanted = np.full((len(target) + 1, len(rows)), SLACK), np.zeros(len(target) + 1)
    system[:-1], wanted[:-1] = rows.T / lengths, -target
    try:
        dual = scipy.optimize.nnls(system, wanted, maxiter=30 * len(rows))[0]
    except (ValueError, RuntimeError) as error:
        raise numerical_failure("A portfolio within these limits") from error
    multipliers = dual / lengths
    return target + multipliers @ rows, multipliers
