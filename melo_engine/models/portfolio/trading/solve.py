"""The weights after trading."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from melo_engine.common.errors import numerical_failure
from melo_engine.models.portfolio.feasible_set import FeasibleSet
from melo_engine.models.portfolio.trading.batch import solve_batch
from melo_engine.models.portfolio.trading.descent import descend
from melo_engine.models.portfolio.trading.mend import mend
from melo_engine.models.portfolio.trading.program import ROUNDING, Program
from melo_engine.models.portfolio.trading.rule import TradeRule, Trading
from melo_engine.numerics.arrays import Floats, Mask
from melo_engine.numerics.solvers.checked import first_verified
from melo_engine.numerics.work import CALL, CELL, MULTIPLICATION

ACCOUNTS_AT_ONCE = 256
DUST = 2e-11
"""A weight this near to its holding, or to zero, is that."""
IDLE = 1e-9
"""An account within the limits is left alone if no weight would move by more than this."""
MOST_BREACH = 1e-9


def trade(
    rule: TradeRule,
    held: Floats,
    target: Floats,
    covariance: Floats,
    limits: FeasibleSet | None,
    progress: Callable[[float], None] = lambda share: None,
) -> tuple[Floats, Mask]:
    """The weights after trading, and the accounts whose limits beat `max_turnover`.

    `held` has shape (accounts, assets), and `target` keeps the limits. A weight that is not traded
    equals its holding exactly.
    """
    program = Program.of(rule, target, covariance, limits)
    weights, conflicts = np.empty(held.shape), np.zeros(len(held), dtype=bool)
    # Fewer where each is slow, so that progress is still told often.
    at_once = min(ACCOUNTS_AT_ONCE, 16 + 10**7 // len(target) ** 2)
    for start in range(0, len(held), at_once):
        some = slice(start, start + at_once)
        weights[some], conflicts[some] = _trade_some(program, held[some], rule.max_turnover)
        progress(min(some.stop / len(held), 1))
    return weights, conflicts


def trading_work(n_accounts: int, n_assets: int, trading: Trading | None, limited: bool) -> float:
    """The seconds that checking and rebalancing the accounts take."""
    each = CALL + 40 * n_assets * CELL
    if trading is None or (not trading.cost and trading.max_turnover is None):
        return 5 * CALL + n_accounts * each
    solving = 80 * n_assets * CELL + (100 + n_assets / 2) * n_assets**2 * MULTIPLICATION
    if trading.max_turnover is None:
        return 40 * CALL + (n_accounts + 2) * (each + solving)
    return 100 * CALL + (n_accounts + 2) * (each + solving * (2 if limited else 1))


def _trade_some(program: Program, held: Floats, max_turnover: float) -> tuple[Floats, Mask]:
    weights = np.tile(program.target, (len(held), 1))
    allowances = np.full(len(held), max_turnover)
    if max_turnover < math.inf:
        weights = mend(program, held, max_turnover)
        allowances = np.maximum(np.abs(weights - held).sum(axis=1), max_turnover)
    pending = allowances > ROUNDING
    if not program.costs.any():
        reached = np.abs(program.target - held).sum(axis=1) <= allowances
        weights[reached], pending = program.target, pending & ~reached
    if (accounts := np.flatnonzero(pending)).size:
        found, solved = solve_batch(program, held[accounts], allowances[accounts])
        weights[accounts[solved]] = found[solved]
        for account in accounts[~solved]:
            weights[account] = _solve_alone(
                program, held[account], allowances[account], weights[account]
            )
    weights = _sweep_dust(program, weights, held)
    excess = np.abs(weights - held).sum(axis=1) - allowances
    if not np.maximum(program.breach(weights), excess).max() <= MOST_BREACH:
        raise numerical_failure("An account's trades")
    return weights, allowances > max_turnover + MOST_BREACH / 10


def _solve_alone(program: Program, held: Floats, allowance: float, start: Floats) -> Floats:
    def by_every_round() -> Floats | None:
        weights, solved = solve_batch(program, held[None], np.array([allowance]), persist=True)
        return weights[0] if solved[0] else None

    # Each method gives only an answer that meets the conditions for the optimum.
    methods = (partial(descend, program, held, allowance, start), by_every_round)
    return first_verified(methods, lambda weights: True, "An account's trades")


def _sweep_dust(program: Program, weights: Floats, held: Floats) -> Floats:
    swept = program.clip(np.where(np.abs(weights) <= DUST, 0, weights))
    swept = np.where(np.abs(swept - held) <= DUST, held, swept)
    # Specks that add up are a little cash being spread.
    real = np.abs(swept - weights).sum(axis=1) > MOST_BREACH / 4
    swept[real] = weights[real]
    if (idle := np.abs(weights - held).max(axis=1) <= IDLE).any():
        idle &= program.breach(held) <= DUST
        swept[idle] = held[idle]
    return swept
