"""An exact solver for small quadratic programs in which most variables end at zero."""

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from melo_engine.common.errors import numerical_failure
from melo_engine.numerics.arrays import Floats, Integers, Mask, row_norms
from melo_engine.numerics.factor import invert_upper

SLACK = 1e-8
"""A slight cost on the multipliers, or rounding could empty a cone that is one ray or face."""
FEWEST_ADDED = 16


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
        if len(chosen) == len(pull):
            return solution
        general = rows[~implied]
        gradient = hessian @ solution - pull - multipliers[: len(general)] @ general
        wanted = np.flatnonzero(~working & (gradient < -1e-12 * np.abs(pull).max()))
        if not wanted.size:
            return solution
        working[wanted[np.argsort(gradient[wanted])][: max(FEWEST_ADDED, len(chosen))]] = True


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
        dual = optimize.nnls(system, wanted, maxiter=30 * len(rows))[0]
    except (ValueError, RuntimeError) as error:
        raise numerical_failure("A portfolio within these limits") from error
    multipliers = dual / lengths
    return target + multipliers @ rows, multipliers
