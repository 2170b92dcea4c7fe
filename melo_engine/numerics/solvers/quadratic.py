"""An exact solver for small quadratic programs on a cone, in which most variables end at zero.

An answer meets the KKT conditions: those of the working variables by the check on the dual's
non-negative least squares, and those of the others by the test that ends the search.
"""

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from melo_engine.common.errors import numerical_failure
from melo_engine.numerics.arrays import Floats, Integers, Mask, row_norms
from melo_engine.numerics.factor import invert_upper
from melo_engine.numerics.solvers.nonnegative import nonnegative_least_squares

REGULARISATION = 1e-8
"""A slight cost on the multipliers, or rounding could empty a cone that is one ray or face."""
FEWEST_ADDED = 16
ACCURATE = 1e-11
FARTHEST_POLISH = 1e-5
"""A longer move, as a share of the unconstrained answer, is not rounding."""


def minimise_on_cone(
    hessian: Floats,
    linear_term: Floats,
    rows: Floats,
    bounded: Mask,
    start: Mask,
    what: str,
    capped: Integers | None = None,
) -> Floats:
    """Minimise ½z′Hz − linear_term′z with rows·z ≥ 0 and z[bounded] ≥ 0.

    Variables outside a working set, at first `start`, are held at zero. Those whose multipliers
    then have the wrong sign join it, until none has. The last rows may be caps on the variables
    `capped`, which the other rows imply while those are zero. `what` names a failure.
    """
    if np.count_nonzero(start & bounded) == len(start) and not np.count_nonzero(rows < 0):
        return _minimise_on_orthant(hessian, linear_term, what)
    working = start | ~bounded
    while True:
        chosen = np.flatnonzero(working)
        part = rows[:, chosen]
        implied = (part[:, ~bounded[chosen]] == 0).all(axis=1) & (part >= 0).all(axis=1)
        if capped is not None:
            implied[len(rows) - len(capped) :] |= ~working[capped]
        inverse = inverse_root(hessian[chosen[:, None], chosen], what)
        constraints = np.concatenate([part[~implied] @ inverse, inverse[bounded[chosen]]])
        target = linear_term[chosen] @ inverse
        point, multipliers = _project(target, constraints, what)
        solution = np.zeros(len(linear_term))
        solution[chosen] = inverse @ point
        general = rows[~implied]
        if len(chosen) == len(linear_term):
            break
        gradient = hessian @ solution - linear_term - multipliers[: len(general)] @ general
        wanted = np.flatnonzero(~working & (gradient < -1e-12 * np.abs(linear_term).max()))
        if not wanted.size:
            break
        working[wanted[np.argsort(gradient[wanted])][: max(FEWEST_ADDED, len(chosen))]] = True
    active = multipliers > 0
    working[chosen[bounded[chosen]][active[len(general) :]]] = False
    tight = general[active[: len(general)]]
    error = np.abs(solution[~working]).sum() + np.abs(tight @ solution).sum()
    if error <= ACCURATE * np.abs(solution).sum():
        return solution
    polished = _on_active_set(hessian, linear_term, tight, working, what)
    moved = polished - solution
    is_near = moved @ hessian @ moved <= FARTHEST_POLISH**2 * (target @ target)
    return polished if is_near else solution


def _minimise_on_orthant(hessian: Floats, linear_term: Floats, what: str) -> Floats:
    """With only z ≥ 0, the program is itself non-negative least squares."""
    upper = _root(hessian, what)
    return nonnegative_least_squares(upper, blas.dtrsv(upper, linear_term, trans=1), what)[0]


def _on_active_set(
    hessian: Floats, linear_term: Floats, tight: Floats, free: Mask, what: str
) -> Floats:
    """The minimum with tight·z = 0, and z = 0 where not `free`.

    The dual finds the active set, but loses digits where the variables' scales differ widely.
    """
    solution = np.zeros(len(linear_term))
    span = linalg.null_space(tight[:, free], rcond=ACCURATE)
    if span.size:
        root = span @ inverse_root(span.T @ hessian[np.ix_(free, free)] @ span, what)
        solution[free] = root @ (linear_term[free] @ root)
    return solution


def inverse_root(matrix: Floats, what: str) -> Floats:
    """R⁻¹, where R′R is the matrix."""
    return invert_upper(_root(matrix, what))


def _root(matrix: Floats, what: str) -> Floats:
    upper, failed = lapack.dpotrf(matrix)
    if failed:
        raise numerical_failure(what)
    return np.asarray(upper)


def _project(target: Floats, rows: Floats, what: str) -> tuple[Floats, Floats]:
    """The point with rows·x ≥ 0 nearest to `target`, and its multipliers.

    What is left of `target` is its projection on the polar cone, which is non-negative least
    squares.
    """
    if (rows @ target >= 0).all():
        return target, np.zeros(len(rows))
    lengths = row_norms(rows)
    system = np.full((len(target) + 1, len(rows)), REGULARISATION)
    wanted = np.zeros(len(target) + 1)
    system[:-1], wanted[:-1] = rows.T / lengths, -target
    multipliers = nonnegative_least_squares(system, wanted, what)[0] / lengths
    return target + multipliers @ rows, multipliers
