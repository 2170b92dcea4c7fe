"""The quick solver: ADMM guesses each account's active set, and Newton's method solves for it."""

import numpy as np

from melo_engine.models.portfolio.trading.admm import Admm
from melo_engine.models.portfolio.trading.newton import Attempt, polish
from melo_engine.models.portfolio.trading.program import Program

ROUNDS = ((10, 1), (25, 8), (50, 2), (100, 40), (200, 4))
"""ADMM's iterations and penalty before each try at an exact answer. A high penalty moves the
multipliers faster, which tight limits need, and the weights more slowly."""
ROUNDS_WITH_MAX_TURNOVER = ((12, 4), (25, 25), (50, 3), (100, 200), (200, 30))
DESCENT_STEPS = 8
"""About as many iterations as take the time of one account's descent, for each asset."""


def solve_batch(program: Program, most_rounds: int | None = None) -> Attempt:
    """By default it stops where descent would be quicker for the accounts that are left."""
    admm = Admm(program)
    found = Attempt(
        admm.weights.copy(), admm.multipliers_of_caps.copy(), np.zeros(len(program), bool)
    )
    for steps, penalty in (ROUNDS_WITH_MAX_TURNOVER if program.turnover else ROUNDS)[:most_rounds]:
        waiting = np.flatnonzero(~found.solved)
        if most_rounds is None and steps > DESCENT_STEPS * admm.weights.size:
            break
        admm.set_penalty(penalty)
        admm.iterate(steps)
        try:
            exact = polish(admm.program, admm.weights.copy(), admm.multipliers())
        except np.linalg.LinAlgError:
            # Rounding swallowed the ridge. The next round guesses other faces.
            continue
        found.weights[waiting], found.multipliers[waiting], found.solved[waiting] = exact
        if exact.solved.all():
            break
        admm.keep(~exact.solved)
    return found
