"""The weights after trading."""

import math
from collections.abc import Callable

import numpy as np

from melo_engine.common.errors import numerical_failure
from melo_engine.models.portfolio.feasible_set import FeasibleSet
from melo_engine.models.portfolio.trading.batch import solve_batch
from melo_engine.models.portfolio.trading.descent import descend
from melo_engine.models.portfolio.trading.mend import mend
from melo_engine.models.portfolio.trading.program import Program
from melo_engine.models.portfolio.trading.rule import TradeRule, Trading
from melo_engine.numerics.arrays import Floats, Mask
from melo_engine.numerics.work import CALL, CELL, MULTIPLICATION

ACCOUNTS_AT_ONCE = 256
DUST = 1e-12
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
    for start in range(0, len(held), ACCOUNTS_AT_ONCE):
        some = slice(start, start + ACCOUNTS_AT_ONCE)
        weights[some], conflicts[some] = _trade_some(program, held[some], rule.max_turnover)
        progress(min(some.stop / len(held), 1))
    return weights, conflicts


def trading_work(n_accounts: int, n_assets: int, trading: Trading | None, limited: bool) -> float:
    """The seconds that checking and rebalancing the accounts take."""
    each = CALL + 40 * n_assets * CELL
    if trading is None or (not trading.cost and trading.max_turnover is None):
        return 5 * CALL + n_accounts * each
    solving = 100 * n_assets * CELL + (100 + n_assets) * n_assets**2 * MULTIPLICATION
    capped = trading.max_turnover is not None
    return 40 * CALL + n_accounts * (each + solving * (1 + capped + (capped and limited)))


def _trade_some(program: Program, held: Floats, max_turnover: float) -> tuple[Floats, Mask]:
    weights = np.tile(program.target, (len(held), 1))
    allowances = np.full(len(held), max_turnover)
    if max_turnover < math.inf:
        weights = mend(program, held, max_turnover)
        allowances = np.maximum(np.abs(weights - held).sum(axis=1), max_turnover)
    pending = allowances > DUST
    if not program.costs.any():
        reached = np.abs(program.target - held).sum(axis=1) <= allowances
        weights[reached], pending = program.target, pending & ~reached
    if (accounts := np.flatnonzero(pending)).size:
        found, solved = solve_batch(program, held[accounts], allowances[accounts])
        weights[accounts[solved]] = found[solved]
        for account in accounts[~solved]:
            weights[account] = descend(
                program, held[account], allowances[account], weights[account]
            )
    weights = _sweep_dust(program, weights, held)
    excess = np.abs(weights - held).sum(axis=1) - allowances
    if not np.maximum(program.breach(weights), excess).max() <= MOST_BREACH:
        raise numerical_failure("An account's trades")
    return weights, allowances > max_turnover + MOST_BREACH / 10


def _sweep_dust(program: Program, weights: Floats, held: Floats) -> Floats:
    weights = program.clip(np.where(np.abs(weights) <= DUST, 0, weights))
    moves = np.abs(weights - held)
    if (idle := moves.max(axis=1) <= IDLE).any():
        moves[idle & (program.breach(held) <= 10 * DUST)] = 0
    return np.where(moves <= DUST, held, weights)
