"""From mandates, whose rules may conflict, to programs that have a solution.

The order is: the restrictions, owing no cash, the limits, investing the target's share of the
account, and `max_turnover`. Each gives way by the least total amount that those before it force.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from melo_engine.models.portfolio.trading.constraints import AbsoluteSum, Box, Sums
from melo_engine.models.portfolio.trading.linear_programs import OVERSPENT, Vertex, minimise_linear
from melo_engine.models.portfolio.trading.mandates import Mandates
from melo_engine.models.portfolio.trading.program import (
    BUDGET,
    GROUPS,
    LEVERAGE,
    ROUNDING,
    Objective,
    Program,
)
from melo_engine.numerics.arrays import Floats, Integers

NO_CONFLICT = 1e-10
NO_MULTIPLIER = 1e-7


def resolve_box_conflicts(mandates: Mandates, objective: Objective) -> Program:
    """The program as if no group and no cap on leverage took part in a conflict.

    That needs no solver. If the program has a solution, then none of them does.
    """
    held, box = mandates.held, _nearest_to_bounds(mandates)
    least, affordable = box.lower.sum(axis=1), mandates.affordable
    budget = np.minimum(np.maximum(least, mandates.target.invested), box.upper.sum(axis=1))
    if np.count_nonzero(overspent := least > affordable + NO_CONFLICT):
        # Every way of going under the lower bounds by this much breaks them alike.
        floor, lower = mandates.permitted.lower, overspent[:, None]
        box = Box(np.where(lower, floor, box.lower), np.where(lower, box.lower, box.upper))
        budget = np.where(overspent, np.maximum(affordable, floor.sum(axis=1)), budget)
    if np.count_nonzero(oversold := budget < mandates.least_invested - NO_CONFLICT):
        ceiling, higher = mandates.permitted.upper, oversold[:, None]
        box = Box(np.where(higher, box.upper, box.lower), np.where(higher, ceiling, box.upper))
        budget = np.where(oversold, mandates.least_invested, budget)
    turnover = None
    if mandates.max_turnover < math.inf:
        clipped = box.clip(held)
        needed = np.abs(clipped - held).sum(axis=1) + np.abs(budget - clipped.sum(axis=1))
        turnover = AbsoluteSum(held, np.maximum(needed, mandates.max_turnover)[:, None])
    return Program(
        objective,
        mandates.target.shares,
        held,
        box,
        Sums(np.ones((1, held.shape[1])), budget[:, None]),
        mandates.groups,
        turnover,
        mandates.leverage,
    )


def least_trading(program: Program) -> Floats:
    """Weights within the box and on the budget, with the least turnover. They may break a group."""
    box, clipped = program.box, program.box.clip(program.held)
    gaps = -program.budget.slacks(clipped)
    rooms = np.minimum(np.where(gaps > 0, box.upper - clipped, clipped - box.lower), np.abs(gaps))
    totals = rooms.sum(axis=1, keepdims=True)
    return box.clip(clipped + gaps * rooms / np.where(totals > 0, totals, 1))


def resolve_conflicts(
    mandates: Mandates, program: Program
) -> Iterator[tuple[Integers, Program, Floats]]:
    """Some of the accounts, a program for them that has a solution, and a feasible start.

    `program` is from `resolve_box_conflicts`.
    """
    accounts, uncapped = np.arange(len(program)), replace(program, turnover=None)
    start, target = least_trading(program), np.zeros(program.held.shape) + program.target
    is_easy, cap = program.breach(start) <= ROUNDING, mandates.max_turnover
    if is_easy.any():
        yield accounts[is_easy], program[is_easy], start[is_easy]
    can_follow = ~is_easy & (uncapped.breach(target) <= 10 * ROUNDING)
    if can_follow.any():
        yield accounts[can_follow], *_least_turnover(program[can_follow], target[can_follow], cap)
    if (rest := accounts[~is_easy & ~can_follow]).size:
        for some, relaxed in _least_violation(mandates[rest], program[rest]):
            yield rest[some], *_least_turnover(*_nearest_budget(mandates[rest[some]], relaxed), cap)


def _nearest_to_bounds(mandates: Mandates) -> Box:
    """The permitted weights that break the bounds least."""
    bounds, permitted = mandates.bounds, mandates.permitted
    low, high = np.minimum(bounds.lower, bounds.upper), np.maximum(bounds.lower, bounds.upper)
    return Box(permitted.clip(low), permitted.clip(high))


def _least_violation(mandates: Mandates, program: Program) -> Iterator[tuple[Integers, Program]]:
    """Programs whose constraints, the budget aside, leave just the weights that break the limits
    least. By complementary slackness, the multipliers of any one minimum describe them all."""
    ones, affordable = program.budget.rows, mandates.affordable[:, None]
    affordable = np.maximum(affordable, mandates.permitted.lower.sum(axis=1, keepdims=True))
    program = replace(program, box=_nearest_to_bounds(mandates), budget=Sums(ones, affordable))
    elastic = {BUDGET: 0.0, GROUPS: 1.0, LEVERAGE: 1.0}
    required = Sums(ones, mandates.least_invested[:, None])
    least = minimise_linear(
        program,
        elastic=elastic,
        outer=mandates.permitted,
        most_unspent=affordable - required.floors,
    )
    for multipliers in least.multipliers.values():
        multipliers[least.minimum <= ROUNDING] = 0
    groups = _optimal_sums(Sums(-ones, -affordable), -least.multipliers[BUDGET], math.inf)
    groups &= _optimal_sums(required, least.multipliers[BUDGET], math.inf)
    groups &= _optimal_sums(program.groups, least.multipliers[GROUPS], 1)
    program = replace(program, box=_optimal_box(program, mandates.permitted, least), groups=groups)

    leverage_gives = least.multipliers[LEVERAGE].sum(axis=1) > NO_MULTIPLIER
    if (others := np.flatnonzero(~leverage_gives)).size:
        yield others, program[others]
    for account in np.flatnonzero(leverage_gives)[:, None]:
        # No weight may then change its sign, so leverage is a sum with a row of its own.
        own = program[account]
        signs = np.where(own.box.lower >= 0, 1.0, -1.0)
        cap = Sums(-signs, np.full((1, 1), -mandates.target.account_limits.leverage))
        cap = _optimal_sums(cap, least.multipliers[LEVERAGE][account], 1)
        yield account, replace(own, groups=own.groups & cap, leverage=None)


def _optimal_sums(sums: Sums, multipliers: Floats, violation_cost: float) -> Sums:
    """A sum with a multiplier is at most its floor; below it only if that is the full cost."""
    at_least = np.where(multipliers < violation_cost - NO_MULTIPLIER, sums.floors, -math.inf)
    at_most = np.where(multipliers > NO_MULTIPLIER, -sums.floors, -math.inf)
    both = Sums(sums.rows, at_least) & Sums(-sums.rows, at_most)
    needed = np.isfinite(both.floors).any(axis=0)
    return Sums(both.rows[needed], both.floors[:, needed])


def _optimal_box(program: Program, permitted: Box, least: Vertex) -> Box:
    """The range in which each weight minimises its own term of the Lagrangian."""
    box, multipliers = program.box, least.multipliers
    linear = -np.hstack([multipliers[BUDGET], multipliers[GROUPS]]) @ program.rows
    on_positions = multipliers[LEVERAGE].sum(axis=1, keepdims=True)
    zero = permitted.clip(np.zeros(linear.shape))
    ends = np.sort([permitted.lower, box.lower, zero, box.upper, permitted.upper], axis=0)
    starts, stops = ends[:-1], ends[1:]
    slopes = linear + np.where(starts >= 0, on_positions, -on_positions)
    slopes += (starts >= box.upper) * 1.0 - (stops <= box.lower)
    slopes[starts == stops] = 0
    return Box(
        np.where(slopes < -NO_MULTIPLIER, stops, permitted.lower).max(axis=0),
        np.where(slopes > NO_MULTIPLIER, starts, permitted.upper).min(axis=0),
    )


def _nearest_budget(mandates: Mandates, program: Program) -> tuple[Program, Floats]:
    ones, invested = program.budget.rows, mandates.target.invested
    wanted = replace(program, budget=Sums(ones, np.full((len(program), 1), invested)))
    nearest = minimise_linear(wanted, elastic={BUDGET: 1.0, OVERSPENT: 1.0})
    totals = np.where(nearest.minimum <= ROUNDING, invested, nearest.weights.sum(axis=1))
    return replace(program, budget=Sums(ones, totals[:, None])), nearest.weights


def _least_turnover(
    program: Program, feasible: Floats, max_turnover: float
) -> tuple[Program, Floats]:
    """Raise the cap on turnover to the least that the other constraints need."""
    if program.turnover is None:
        return program, feasible
    start = minimise_linear(program, turnover_cost=1.0).weights
    cap = np.maximum(program.turnover.total(start), max_turnover)
    return replace(program, turnover=AbsoluteSum(program.held, cap)), start
