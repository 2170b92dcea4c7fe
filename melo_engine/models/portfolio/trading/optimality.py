"""The Karush–Kuhn–Tucker conditions, which every solver's answer must meet."""

import numpy as np

from melo_engine.models.portfolio.trading.program import BUDGET, Program
from melo_engine.numerics.arrays import Floats, Mask

TOLERANCE = 1e-9
CANCELLATION = 1e-13
"""The share of the largest multiplier that rounding may leave in the gradient."""


def proximal_map(program: Program, values: Floats, multipliers: Floats, steps: Floats) -> Floats:
    """Soft-threshold about the holdings and about zero, then clip to the box."""
    held, (on_trades, on_positions) = program.held, program.thresholds(multipliers)
    threshold, between = on_trades * steps, held
    if on_positions is not None:
        about_zero = on_positions * steps
        between = np.maximum(values + np.sign(held) * (threshold - about_zero), np.minimum(held, 0))
        between = np.minimum(between, np.maximum(held, 0))
        threshold = threshold + about_zero
    return program.box.clip(np.minimum(np.maximum(between, values - threshold), values + threshold))


def gradient_step(program: Program, weights: Floats, multipliers: Floats) -> Floats:
    """One proximal gradient step on the Lagrangian, which leaves only its minimum in place."""
    steps = 1 / program.objective.hessian.diagonal()
    values = weights - program.gradient(weights, multipliers) * steps
    return proximal_map(program, values, multipliers, steps)


def one_sided_slopes(
    program: Program, weights: Floats, multipliers: Floats
) -> tuple[Floats, Floats]:
    """The Lagrangian's derivative in each weight, from the left and from the right."""
    left = right = program.gradient(weights, multipliers)
    for threshold, centre in program.kinked_terms(multipliers):
        left = left + np.where(weights > centre, threshold, -threshold)
        right = right + np.where(weights >= centre, threshold, -threshold)
    return left, right


def with_valid_signs(program: Program, multipliers: Floats) -> Floats:
    """Only the budget's multiplier may be negative."""
    valid, budget = np.maximum(multipliers, 0), program.columns[BUDGET]
    valid[:, budget] = multipliers[:, budget]
    return valid


def active_constraints(program: Program, multipliers: Floats) -> Mask:
    active = multipliers > 0
    active[:, program.columns[BUDGET]] = True
    return active


def is_optimal(program: Program, weights: Floats, multipliers: Floats) -> Mask:
    """Whether each account keeps its limits, and its multipliers prove that none does better."""
    multipliers, slacks = with_valid_signs(program, multipliers), program.slacks(weights)
    misses = np.where(active_constraints(program, multipliers), np.abs(slacks), -slacks).max(axis=1)
    moves = np.abs(gradient_step(program, weights, multipliers) - weights)
    noise = CANCELLATION * np.abs(multipliers).max(axis=1, keepdims=True)
    moves = (moves - noise / program.objective.hessian.diagonal()).max(axis=1)
    scale = np.maximum(np.abs(weights).max(axis=1), 1)
    return np.asarray(np.maximum(misses, moves) <= TOLERANCE * scale)
