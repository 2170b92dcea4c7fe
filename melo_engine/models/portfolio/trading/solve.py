"""The weights after trading, for a group of accounts that share a target."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from melo_engine.models.portfolio.constraints.feasible_set import FeasibleSet
from melo_engine.models.portfolio.trading.batch import ROUNDS, solve_batch
from melo_engine.models.portfolio.trading.conflicts import (
    least_trading,
    resolve_box_conflicts,
    resolve_conflicts,
)
from melo_engine.models.portfolio.trading.descent import descend
from melo_engine.models.portfolio.trading.mandates import Mandates, TargetPortfolio
from melo_engine.models.portfolio.trading.newton import Attempt
from melo_engine.models.portfolio.trading.optimality import is_optimal
from melo_engine.models.portfolio.trading.program import ROUNDING, TURNOVER, Objective, Program
from melo_engine.models.portfolio.trading.rule import TradeRule
from melo_engine.numerics.arrays import Floats, Integers, Mask
from melo_engine.numerics.solvers.checked import first_verified

DUST = 2e-11
"""A weight this near to its holding, or to zero, is that."""
IDLE = 1e-9
"""An account within the limits is left alone if no weight would move by more than this."""
MOST_BREACH = 1e-9
ROUNDS_BEFORE_CONFLICTS = 2
"""Nearly every account that has no conflict is solved in these, and needs no linear program."""


@dataclass(frozen=True)
class Solution:
    """The proven optimum of some of a group's accounts."""

    accounts: Integers
    program: Program
    """With their conflicts resolved."""
    weights: Floats
    """A weight that is not traded equals its holding exactly."""
    multipliers: Floats

    @cached_property
    def is_unhindered(self) -> bool:
        """Whether trading was free and every account reached the target, so nothing binds."""
        return not (self.multipliers.any() or self.program.objective.costs.any()) and bool(
            (np.abs(self.weights - self.program.target) <= IDLE).all()
        )


def solve(mandates: Mandates, objective: Objective) -> list[Solution]:
    program, accounts = resolve_box_conflicts(mandates, objective), np.arange(len(mandates.held))
    if program.is_separable:
        return [_solve_feasible(accounts, program, None)]
    weights, multipliers, solved = _attempt(program, ROUNDS_BEFORE_CONFLICTS)
    if solved.all():
        return [_solution(accounts, program, weights, multipliers)]
    rest = accounts[~solved]
    solutions = [
        _solve_feasible(rest[some], resolved, start)
        for some, resolved, start in resolve_conflicts(mandates[rest], program[rest])
    ]
    if solved.any():
        found = weights[solved], multipliers[solved]
        solutions.append(_solution(accounts[solved], program[solved], *found))
    return solutions


def weights_of(solutions: list[Solution]) -> Floats:
    if len(solutions) == 1:
        return solutions[0].weights
    order = np.argsort(np.concatenate([solution.accounts for solution in solutions]))
    return np.concatenate([solution.weights for solution in solutions])[order]


def trade(
    rule: TradeRule, held: Floats, target: Floats, covariance: Floats, limits: FeasibleSet | None
) -> tuple[Floats, Mask]:
    """For accounts with no rules of their own, in shape (accounts, assets): the weights after
    trading, and the accounts whose limits beat `max_turnover`. The target keeps the limits."""
    if rule.max_turnover == math.inf and not rule.costs.any():
        return np.tile(target, (len(held), 1)), np.zeros(len(held), dtype=bool)
    mandates = Mandates(
        TargetPortfolio(target, limits), held, rule.max_turnover, np.ones(len(held))
    )
    weights = weights_of(solve(mandates, Objective.of(rule, covariance)))
    return weights, np.abs(weights - held).sum(axis=1) > rule.max_turnover + MOST_BREACH


def _attempt(program: Program, most_rounds: int | None = None) -> Attempt:
    """The accounts whose answer is plain, and then as many as the batch solver settles."""
    weights, solved = np.zeros(program.held.shape) + program.target, np.zeros(len(program), bool)
    multipliers = np.zeros((len(program), len(program.rows) + len(program.caps)))
    if not np.count_nonzero(program.objective.costs):
        solved = program.breach(weights) <= 10 * ROUNDING
        if np.count_nonzero(solved) == len(solved):
            return Attempt(weights, multipliers, solved)
    if program.turnover and (frozen := ~solved & (program.turnover.cap[:, 0] <= ROUNDING)).any():
        frozen &= program.breach(program.held) <= 10 * ROUNDING
        weights[frozen], solved = program.box.clip(program.held)[frozen], solved | frozen
        slopes = np.abs(program.gradient(weights, multipliers)).max(axis=1, keepdims=True)
        multipliers[frozen, program.columns[TURNOVER]] = slopes[frozen]
    if not solved.any():
        return solve_batch(program, most_rounds)
    if (rest := np.flatnonzero(~solved)).size:
        weights[rest], multipliers[rest], solved[rest] = solve_batch(program[rest], most_rounds)
    return Attempt(weights, multipliers, solved)


def _solve_feasible(accounts: Integers, program: Program, starts: Floats | None) -> Solution:
    weights, multipliers, solved = _attempt(program)
    for account in (~solved).nonzero()[0][:, None]:
        own = program[account]
        start = least_trading(own) if starts is None else starts[account]
        weights[account], multipliers[account] = _solve_alone(own, start)
    return _solution(accounts, program, weights, multipliers)


def _solve_alone(program: Program, start: Floats) -> tuple[Floats, Floats]:
    def by_every_round() -> tuple[Floats, Floats]:
        attempt = solve_batch(program, len(ROUNDS))
        return attempt.weights, attempt.multipliers

    methods = (partial(descend, program, start), by_every_round)
    return first_verified(
        methods, lambda found: bool(is_optimal(program, *found).all()), "An account's trades"
    )


def _solution(
    accounts: Integers, program: Program, weights: Floats, multipliers: Floats
) -> Solution:
    held, box = program.held, program.box
    weights = box.clip(weights)
    swept = box.clip(np.where(np.abs(weights) <= DUST, 0, weights))
    swept = np.where(np.abs(swept - held) <= DUST, held, swept)
    # Specks that add up are a little cash being spread.
    real = np.abs(swept - weights).sum(axis=1) > MOST_BREACH / 4
    swept[real] = weights[real]
    if np.count_nonzero(idle := np.abs(weights - held).max(axis=1) <= IDLE):
        idle &= program.breach(held) <= DUST
        swept[idle] = held[idle]
    return Solution(accounts, program, swept, multipliers)
