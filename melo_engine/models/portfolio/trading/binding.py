"""Which limits and restrictions held each account back."""

import numpy as np

from melo_engine.models.portfolio.trading.constraints import Box
from melo_engine.models.portfolio.trading.mandates import Mandates
from melo_engine.models.portfolio.trading.optimality import one_sided_slopes
from melo_engine.models.portfolio.trading.program import BUDGET, GROUPS, LEVERAGE, TURNOVER
from melo_engine.models.portfolio.trading.solve import MOST_BREACH, Solution
from melo_engine.numerics.arrays import Floats, Mask

BOUNDS = "bounds"
NO_SLOPE = 1e-9


def violations(mandates: Mandates, weights: Floats) -> dict[str, Floats]:
    """The total by which each account's weights break each kind of limit."""
    found = {BOUNDS: mandates.bounds.violations(weights).sum(axis=1)}
    for name, block in ((GROUPS, mandates.groups), (LEVERAGE, mandates.leverage)):
        if block and block.size:
            found[name] = np.maximum(-block.slacks(weights), 0).sum(axis=1)
    return found


def central_multipliers(mandates: Mandates, solution: Solution) -> Floats:
    """Where no weight is free, the budget's multiplier is any of a range. This takes the one that
    puts the least pressure on the restrictions."""
    if solution.is_unhindered:
        return solution.multipliers
    program, weights, multipliers = solution.program, solution.weights, solution.multipliers.copy()
    slopes = one_sided_slopes(program, weights, multipliers)
    ends = np.array(_budget_range(slopes, weights, mandates.bounds))
    is_finite = np.isfinite(ends)
    middle = np.where(is_finite, ends, 0).sum(axis=0) / np.maximum(is_finite.sum(axis=0), 1)
    shift = np.clip(middle, *_budget_range(slopes, weights, program.box))
    multipliers[:, program.columns[BUDGET]] += shift[:, None]
    return multipliers


def binding(mandates: Mandates, solution: Solution, multipliers: Floats) -> dict[str, Mask]:
    """By name, the accounts that would have traded otherwise without it, or that break it."""
    if solution.is_unhindered and not mandates.restrictions:
        return {}
    program, weights, bounds = solution.program, solution.weights, mandates.bounds
    left, right = one_sided_slopes(program, weights, multipliers)
    uninvested = mandates.target.invested - program.budget.floors
    repairs = (mandates.groups.slacks(weights) < -MOST_BREACH) @ mandates.groups.rows
    if mandates.leverage:
        repairs -= (mandates.leverage.slacks(weights) < -MOST_BREACH) * np.sign(weights)
    is_under, is_over = weights < bounds.lower - MOST_BREACH, weights > bounds.upper + MOST_BREACH
    would_rise = (right < -NO_SLOPE) | (uninvested > MOST_BREACH) | (repairs > 0) | is_under
    would_fall = (left > NO_SLOPE) | (uninvested < -MOST_BREACH) | (repairs < 0) | is_over
    at_lower, at_upper = weights <= bounds.lower, weights >= bounds.upper

    could_rise, could_fall = would_rise & ~at_upper, would_fall & ~at_lower
    found: dict[str, Mask] = {
        name: np.asarray(
            ((could_rise & (weights >= box.upper)) | (could_fall & (weights <= box.lower))).any(1)
        )
        for name, box in mandates.restrictions.items()
    }
    if mandates.target.invested:
        found[BOUNDS] = np.asarray(((would_rise & at_upper) | (would_fall & at_lower)).any(axis=1))
        for name, total in violations(mandates, weights).items():
            found[name] = (
                (total > MOST_BREACH)
                | _matters(name, solution, multipliers)
                | found.get(name, False)
            )
    if program.turnover:
        is_passed = program.turnover.cap[:, 0] > mandates.max_turnover + MOST_BREACH
        found[TURNOVER] = is_passed | _matters(TURNOVER, solution, multipliers)
    return found


def _matters(name: str, solution: Solution, multipliers: Floats) -> Mask:
    """Whether the weights would cease to be the optimum without that block."""
    program, weights = solution.program, solution.weights
    if name not in program.columns or not multipliers[:, program.columns[name]].any():
        return np.zeros(len(program), dtype=bool)
    without = multipliers.copy()
    without[:, program.columns[name]] = 0
    least, most = _budget_range(one_sided_slopes(program, weights, without), weights, program.box)
    return least > most + NO_SLOPE


def _budget_range(
    slopes: tuple[Floats, Floats], weights: Floats, box: Box
) -> tuple[Floats, Floats]:
    """What may be added to the budget's multiplier before a weight would move within the box."""
    left, right = slopes
    least = np.where(weights > box.lower, left, -np.inf).max(axis=1)
    return least, np.where(weights < box.upper, right, np.inf).min(axis=1)
