"""Non-negative least squares.

scipy's `nnls` is fast, but with dependent columns it can return a point that is no minimum.
"""

import math

import numpy as np
import scipy

from melo_engine.numerics.arrays import Floats, row_norms
from melo_engine.numerics.solvers.checked import first_verified

TOLERANCE = 1e-10
"""Of the residual's component along any column, as a share of the target's length."""
ROUNDING, MOST_ROUNDING = 1e-14, 1e-7
"""Large terms that cancel leave rounding in the residual, which is excused up to a point."""


def nonnegative_least_squares(matrix: Floats, target: Floats, what: str) -> tuple[Floats, float]:
    """The x ≥ 0 that minimises ‖matrix·x − target‖, and that distance.

    `what` names the quantity in the `numerical_failure` that is raised if no method finds it.
    """
    lengths, most_steps = row_norms(matrix.T), 30 * min(matrix.shape) + 100
    solution = first_verified(
        (
            lambda: scipy.optimize.nnls(matrix, target, maxiter=3 * most_steps)[0],
            lambda: _lawson_hanson(matrix, target, lengths, most_steps),
        ),
        lambda found: _is_minimum(matrix, target, lengths, found),
        what,
    )
    residual = target - matrix.dot(solution)
    return solution, math.sqrt(residual.dot(residual))


def _is_minimum(matrix: Floats, target: Floats, lengths: Floats, solution: Floats) -> bool:
    """No column may shorten the residual by growing, nor a positive one by shrinking."""
    descent = (target - matrix.dot(solution)).dot(matrix)
    np.abs(descent, out=descent, where=solution > 0)
    size = math.sqrt(target.dot(target))
    allowed = TOLERANCE * size + min(ROUNDING * float(lengths.dot(solution)), MOST_ROUNDING * size)
    return all(((solution >= 0) & (descent <= allowed * lengths)).tolist())


def _lawson_hanson(matrix: Floats, target: Floats, lengths: Floats, most_steps: int) -> Floats:
    """The active-set method, with each step solved afresh by the singular value decomposition."""
    scales = np.where(lengths > 0, lengths, 1)
    solution, least_descent = np.zeros(len(scales)), TOLERANCE / 100 * math.sqrt(target @ target)
    stalled = np.zeros(len(scales), dtype=bool)
    for _ in range(most_steps):
        descent = (target - matrix @ (solution / scales)) @ matrix / scales
        descent[stalled | (solution > 0)] = 0
        entering = int(descent.argmax())
        if not descent[entering] > least_descent:
            break
        positive = np.append(np.flatnonzero(solution), entering)
        while positive.size:
            trial = np.linalg.lstsq(matrix[:, positive] / scales[positive], target)[0]
            if trial.min() > 0:
                solution[positive] = trial
                break
            current, blocking = solution[positive], np.flatnonzero(trial <= 0)
            shares = current[blocking] / np.maximum(current[blocking] - trial[blocking], 1e-300)
            current += shares.min() * (trial - current)
            current[blocking[shares.argmin()]] = 0
            solution[positive] = np.maximum(current, 0)
            positive = positive[current > 0]
        # A column that only rounding recommended waits until another has entered.
        if solution[entering] > 0:
            stalled[:] = False
        else:
            stalled[entering] = True
    return solution / scales
