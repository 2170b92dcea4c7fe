"""An exact solver for small quadratic programs in which most variables end at zero."""

import numpy as np
from scipy import optimize

from melo_engine.arrays import Floats, Mask
from melo_engine.errors import numerical_failure
from melo_engine.factor import invert_upper

SLACK = 1e-13
"""Keeps rounding from emptying a feasible set that is a single point or a thin face."""
FEWEST_ADDED = 16


def minimise(
    hessian: Floats | None, pull: Floats, rows: Floats, floors: Floats, bounded: Mask, start: Mask
) -> Floats:
    """Minimise ½z′Hz − pull′z with rows·z ≥ floors and z[bounded] ≥ 0. H = I if None.

    Variables outside a working set, at first `start`, are held at zero. Those whose multipliers
    then have the wrong sign join it, until none has. `start` must admit a feasible point.
    """
    working = start | ~bounded
    while True:
        chosen = np.flatnonzero(working)
        part = rows[:, chosen]
        implied = (
            (floors <= 0) & (part[:, ~bounded[chosen]] == 0).all(axis=1) & (part >= 0).all(axis=1)
        )
        constraints = np.vstack([part[~implied], np.eye(len(chosen))[bounded[chosen]]])
        needed = np.zeros(len(constraints))
        n_general = np.count_nonzero(~implied)
        needed[:n_general] = floors[~implied]
        solution = np.zeros(len(pull))
        if hessian is None:
            solution[chosen], multipliers = _nearest(pull[chosen], constraints, needed)
            gradient = solution - pull
        else:
            inverse = invert_upper(np.linalg.cholesky(hessian[chosen][:, chosen]).T)
            point, multipliers = _nearest(pull[chosen] @ inverse, constraints @ inverse, needed)
            solution[chosen] = inverse @ point
            gradient = hessian @ solution - pull
        gradient -= multipliers[:n_general] @ rows[~implied]
        wanted = np.flatnonzero(~working & (gradient < -1e-12 * np.abs(pull).max()))
        if not wanted.size:
            return solution
        working[wanted[np.argsort(gradient[wanted])][: max(FEWEST_ADDED, len(chosen))]] = True


def _nearest(target: Floats, rows: Floats, floors: Floats) -> tuple[Floats, Floats]:
    """The point with rows·x ≥ floors nearest to `target`, and its multipliers.

    This is Lawson and Hanson's least-distance program, whose dual is non-negative least squares.
    It is untroubled by redundant and degenerate constraints.
    """
    lengths = np.linalg.norm(rows, axis=1)
    lengths[lengths == 0] = 1
    gaps = (floors - rows @ target) / lengths
    scale = float(gaps.max(initial=0.0))
    if scale <= 0:
        return target, np.zeros(len(rows))
    scale = max(scale, float(np.abs(target).max()))
    system = np.vstack([rows.T / lengths, gaps / scale - SLACK])
    last = np.zeros(len(system))
    last[-1] = 1
    try:
        dual, distance = optimize.nnls(system, last, maxiter=30 * len(rows))
    except (ValueError, RuntimeError) as error:
        raise numerical_failure("A portfolio within these limits") from error
    multipliers = dual * (scale / distance**2) / lengths
    return target + multipliers @ rows, multipliers
