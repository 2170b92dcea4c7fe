"""Bringing holdings within the limits, with little turnover."""

import math

import numpy as np
import scipy

from melo_engine.models.portfolio.trading.program import ROUNDING, Program
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.solvers.linear import LinearProgram

MAGNIFICATION = 100.0
"""The linear solver's tolerance is absolute, and cannot be set as low as is needed."""


def mend(program: Program, held: Floats, max_turnover: float) -> Floats:
    """Weights within the limits, reached within `max_turnover` or else with the least turnover."""
    clipped = program.clip(held)
    # No trades that meet the bounds and the budget turn over less than these.
    cash = 1 - clipped.sum(axis=1, keepdims=True)
    wanted = np.maximum(np.sign(cash) * (program.target - clipped), 0)
    shares = wanted / np.maximum(wanted.sum(axis=1, keepdims=True), ROUNDING)
    mended: Floats = clipped + cash * shares
    if len(program.rows) == 1 and not program.caps_leverage:
        return mended
    broken = np.flatnonzero(program.breach(mended) > ROUNDING)
    mended[broken] = _toward_target(program, mended[broken])
    dear = broken[np.abs(mended - held).sum(axis=1)[broken] > max_turnover]
    if dear.size:
        mended[dear] = _least_turnover(program, clipped[dear])
    return mended


def _toward_target(program: Program, weights: Floats) -> Floats:
    """Far enough along the line to the target to keep every limit."""
    target = program.target[None]
    missed = np.maximum(-program.slacks(weights, weights, math.inf), 0)[:, 1:]
    spare = np.maximum(program.slacks(target, target, math.inf), 0)[:, 1:]
    shares = np.divide(missed, missed + spare, out=np.zeros_like(missed), where=missed > 0)
    return np.asarray(weights + shares.max(axis=1, keepdims=True) * (target - weights))


def _least_turnover(program: Program, weights: Floats) -> Floats:
    """One linear program for all the accounts, which are within the bounds.

    Assets in the same groups are interchangeable, so each such class trades as one, in four
    ways: covering shorts, buying, selling what is held, and selling short.
    """
    patterns, classes = np.unique(program.rows, axis=1, return_inverse=True)
    members = np.eye(patterns.shape[1])[classes]
    directions, gross = np.array([1, 1, -1, -1]), np.array([-1, 1, -1, 1])
    farthest = np.abs(program.target - weights).sum(axis=1, keepdims=True) + 1
    rooms = np.stack(
        [
            np.minimum(program.upper, 0) - weights,
            program.upper - np.maximum(weights, 0),
            weights - np.maximum(program.lower, 0),
            np.minimum(weights, 0) - program.lower,
        ],
        axis=1,
    ).clip(0, farthest[:, None])
    capacities = rooms @ members
    effects = np.kron(directions, patterns)
    slacks = program.slacks(weights, weights, 0.0)
    if program.caps_leverage:
        effects = np.vstack([effects, -gross.repeat(patterns.shape[1])])
        slacks = np.delete(slacks, -2, axis=1)
    else:
        slacks = slacks[:, :-2]
    each, usable = scipy.sparse.eye_array(len(weights)), capacities.ravel() > 0
    solution = LinearProgram(
        np.ones(usable.sum()),
        scipy.sparse.kron(each, scipy.sparse.coo_array(-effects[1:]), format="csc")[:, usable],
        MAGNIFICATION * slacks[:, 1:].ravel(),
        scipy.sparse.kron(each, scipy.sparse.coo_array(-effects[:1]), format="csc")[:, usable],
        MAGNIFICATION * slacks[:, 0],
        np.zeros(usable.sum()),
        MAGNIFICATION * capacities.ravel()[usable],
    ).solve("The least turnover that meets the limits")
    used = np.zeros(capacities.size)
    used[usable] = solution / (MAGNIFICATION * capacities.ravel()[usable])
    return program.clip(
        weights + directions @ (rooms * used.reshape(capacities.shape)[..., classes])
    )
