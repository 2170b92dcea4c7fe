"""The Karush–Kuhn–Tucker conditions, which every solver's answer must meet."""

import numpy as np

from melo_engine.models.portfolio.trading.program import Program
from melo_engine.numerics.arrays import Floats, Mask

TOLERANCE = 1e-9
CANCELLATION = 1e-13
"""The share of the largest multiplier that rounding may leave in the gradient."""


def proximal_map(
    program: Program, values: Floats, held: Floats, prices: Floats, reach: Floats
) -> Floats:
    """The proximal map of the bounds, the costs, and the `prices` of turnover and leverage."""
    toll = (program.costs + prices[:, :1]) * reach
    if not program.caps_leverage:
        return program.clip(np.minimum(np.maximum(held, values - toll), values + toll))
    tax = prices[:, 1:] * reach
    between = np.maximum(values + np.sign(held) * (toll - tax), np.minimum(held, 0))
    between = np.minimum(between, np.maximum(held, 0))
    toll += tax
    return program.clip(np.minimum(np.maximum(between, values - toll), values + toll))


def gradient_step(program: Program, held: Floats, weights: Floats, multipliers: Floats) -> Floats:
    """One proximal gradient step on the Lagrangian, which leaves only its minimum in place."""
    slope = (weights - program.target) @ program.hessian - multipliers[:, :-2] @ program.rows
    reach = 1 / program.hessian.diagonal()
    return proximal_map(program, weights - slope * reach, held, multipliers[:, -2:], reach)


def is_optimal(
    program: Program, held: Floats, allowances: Floats, weights: Floats, multipliers: Floats
) -> Mask:
    """Whether each account keeps its limits, and its multipliers prove that none does better."""
    multipliers = np.column_stack([multipliers[:, 0], np.maximum(multipliers[:, 1:], 0)])
    slacks = program.slacks(weights, held, allowances)
    binding = multipliers > 0
    binding[:, 0] = True
    misses = np.where(binding, np.abs(slacks), -slacks).max(axis=1)
    moves = np.abs(gradient_step(program, held, weights, multipliers) - weights)
    noise = CANCELLATION * np.abs(multipliers).max(axis=1, keepdims=True)
    moves = (moves - noise / program.hessian.diagonal()).max(axis=1)
    scale = np.maximum(np.abs(weights).max(axis=1), 1)
    return np.asarray(np.maximum(misses, moves) <= TOLERANCE * scale)
