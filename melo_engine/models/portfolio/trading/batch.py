"""The quick solver, for many accounts at once.

The alternating direction method of multipliers, whose one matrix serves every account, guesses
which weights trade and which limits bind. Newton's method then solves for the guess exactly. An
answer counts only if it meets the conditions for the optimum.
"""

import numpy as np

from melo_engine.models.portfolio.trading.optimality import gradient_step, proximal_map
from melo_engine.models.portfolio.trading.program import Program
from melo_engine.numerics.arrays import Floats, Mask

ROUNDS = ((10, 1), (25, 8), (50, 2), (100, 40), (200, 4))
"""The steps and the stiffness with which the guess is refined before each try at an exact answer.
Stiff steps move the multipliers faster, which tight limits need, and the weights more slowly."""
ROUNDS_WITH_MAX_TURNOVER = ((12, 4), (25, 25), (50, 3), (100, 200), (200, 30))
DESCENT_STEPS = 50
"""About as many steps of the guess as take the time of one account's descent."""
NEWTON_STEPS = 5
RELAXATION = 1.6
TOLERANCE = 1e-12
RIDGE = 1e-10
"""Where binding limits repeat each other, this keeps their multipliers near the guess."""
BAND, BAND_CELLS = 64, 1_000_000
"""Accounts with similar numbers of unknowns are solved together, up to this many and this size."""


def solve_batch(
    program: Program, held: Floats, allowances: Floats, persist: bool = False
) -> tuple[Floats, Mask]:
    """The best weights, and the accounts for which they were found.

    Unless told to `persist`, it stops where descent would be quicker for those that are left.
    """
    weights, solved = np.empty_like(held), np.zeros(len(held), dtype=bool)
    guess = _Guess(program, held, allowances)
    for steps, stiffness in ROUNDS_WITH_MAX_TURNOVER if guess.capped else ROUNDS:
        waiting = np.flatnonzero(~solved)
        if steps > DESCENT_STEPS * len(waiting) and not persist:
            break
        guess.stiffen(stiffness)
        guess.refine(steps)
        try:
            weights[waiting], solved[waiting] = _polish(program, guess)
        except np.linalg.LinAlgError:
            # Rounding swallowed the ridge. The next round guesses other faces.
            continue
        if solved.all():
            break
        guess.keep(~solved[waiting])
    return weights, solved


def _free(program: Program, weights: Floats, held: Floats) -> Mask:
    free: Mask = (weights != held) & (weights > program.lower) & (weights < program.upper)
    return free & (weights != 0) if program.caps_leverage else free


class _Guess:
    """Approximate weights and multipliers."""

    def __init__(self, program: Program, held: Floats, allowances: Floats) -> None:
        self.program, self.held, self.allowances = program, held, allowances
        self.capped, groups = bool(np.isfinite(allowances).any()), program.rows[1:]
        self.stiffness, self.reach = 1.0, np.linalg.inv(program.hessian).diagonal()
        self.group_stiffness = 4 / np.maximum(np.abs(groups) @ self.reach, self.reach.min())
        self.weights = program.clip(held)
        self.values = self.weights.copy()
        self.group_values = self.weights @ groups.T
        self.prices = np.zeros((len(held), 2))

    def stiffen(self, stiffness: float) -> None:
        """Set the stiffness, keeping the weights and the multipliers."""
        program, hessian, groups = self.program, self.program.hessian, self.program.rows[1:]
        ratio, self.stiffness = self.stiffness / stiffness, stiffness
        self.reach, self.group_stiffness = self.reach * ratio, self.group_stiffness / ratio
        self.values = self.weights + (self.values - self.weights) * ratio
        sums = np.maximum(self.group_values, program.floors[1:])
        self.group_values = sums + (self.group_values - sums) * ratio
        system = hessian + np.diag(1 / self.reach) + groups.T * self.group_stiffness @ groups
        inverse = np.linalg.inv(system)
        sums = inverse.sum(axis=0)
        self.shares = sums / sums.sum()
        projected = inverse - sums[:, None] * self.shares
        self.response = RELAXATION * projected / self.reach[:, None]
        self.group_response = RELAXATION * groups @ projected
        self.rest = RELAXATION * (program.target @ hessian @ projected + self.shares)

    def keep(self, accounts: Mask) -> None:
        self.held, self.allowances = self.held[accounts], self.allowances[accounts]
        self.weights, self.values = self.weights[accounts], self.values[accounts]
        self.group_values, self.prices = self.group_values[accounts], self.prices[accounts]

    def refine(self, steps: int) -> None:
        program, held, groups = self.program, self.held, self.program.rows[1:]
        for _ in range(steps):
            smooth = (2 * self.weights - self.values) @ self.response + self.rest
            if len(groups):
                sums = np.maximum(self.group_values, program.floors[1:])
                pull = (2 * sums - self.group_values) * self.group_stiffness
                smooth += pull @ self.group_response
                self.group_values += smooth @ groups.T - RELAXATION * sums
            self.values += smooth - RELAXATION * self.weights
            self.weights = proximal_map(program, self.values, held, self.prices, self.reach)
            if self.capped or program.caps_leverage:
                self._reprice()
                self.weights = proximal_map(program, self.values, held, self.prices, self.reach)

    def _reprice(self) -> None:
        """One Newton step for each price toward meeting its limit."""
        program, weights = self.program, self.weights
        give = _free(program, weights, self.held) @ self.reach + self.reach.mean()
        self.prices[:, 0] += (np.abs(weights - self.held).sum(axis=1) - self.allowances) / give
        if program.caps_leverage:
            self.prices[:, 1] += (np.abs(weights).sum(axis=1) - program.leverage) / give
        np.maximum(self.prices, 0, out=self.prices)

    def multipliers(self) -> Floats:
        program = self.program
        groups = np.maximum(program.floors[1:] - self.group_values, 0) * self.group_stiffness
        slope = (self.weights - program.target) @ program.hessian - groups @ program.rows[1:]
        budget = (slope + (self.values - self.weights) / self.reach) @ self.shares
        return np.column_stack([budget, groups, self.prices])


def _polish(program: Program, guess: _Guess) -> tuple[Floats, Mask]:
    held, allowances, weights = guess.held, guess.allowances, guess.weights
    answers, solved = np.empty_like(held), np.zeros(len(held), dtype=bool)
    waiting, multipliers = np.arange(len(held)), guess.multipliers()
    binding = multipliers > 0
    for _ in range(NEWTON_STEPS):
        binding[:, 0] = True
        exact, multipliers = _newton(program, held, allowances, weights, multipliers, binding)
        np.maximum(multipliers[:, 1:], 0, out=multipliers[:, 1:])
        weights = gradient_step(program, held, exact, multipliers)
        slacks = program.slacks(exact, held, allowances)
        misses = np.where(binding, np.abs(slacks), -slacks).max(axis=1)
        done = np.maximum(np.abs(weights - exact).max(axis=1), misses) <= TOLERANCE
        answers[waiting[done]], solved[waiting[done]] = exact[done], True
        # A face that holds no portfolio gives multipliers that tell nothing.
        going = ~done & (np.abs(multipliers).max(axis=1) < 1e-5 / RIDGE)
        if not going.any():
            break
        binding = ((multipliers > 0) | (slacks < -TOLERANCE))[going]
        waiting, held, allowances = waiting[going], held[going], allowances[going]
        weights, multipliers = weights[going], multipliers[going]
    return answers, solved


def _newton(
    program: Program,
    held: Floats,
    allowances: Floats,
    weights: Floats,
    multipliers: Floats,
    binding: Mask,
) -> tuple[Floats, Floats]:
    """The best weights on each account's face, and their multipliers."""
    size, rows = held.shape[1], program.rows
    multipliers = np.where(binding, multipliers, 0)
    sides, signs = np.sign(weights - held), np.sign(weights)
    slope = (weights - program.target) @ program.hessian - multipliers[:, :-2] @ rows
    slope += (program.costs + multipliers[:, -2:-1]) * sides + multipliers[:, -1:] * signs
    unknown = np.concatenate([_free(program, weights, held), binding], axis=1)
    residuals = np.concatenate([-slope, program.slacks(weights, held, allowances)], axis=1)
    residuals[~unknown] = 0
    borders = np.zeros((len(held), 2, unknown.shape[1]))
    borders[:, 0, :size], borders[:, 1, :size] = sides, signs
    borders *= unknown[:, None] & binding[:, -2:, None]

    shared = -RIDGE * np.eye(unknown.shape[1])
    shared[:size, :size] = program.hessian
    shared[size:-2, :size], shared[:size, size:-2] = -rows, -rows.T
    changes = _solve_parts(shared, borders, residuals, unknown)
    return weights + changes[:, :size], multipliers + changes[:, size:]


def _solve_parts(shared: Floats, borders: Floats, residuals: Floats, unknown: Mask) -> Floats:
    """Solve each account's part of a symmetric system, whose last two rows are its own."""
    changes = np.zeros_like(residuals)
    if len(unknown) == 1:
        shared = shared.copy()
        shared[-2:] += borders[0]
        shared[:, -2:] += borders[0].T
        changes[unknown] = np.linalg.solve(shared[unknown[0]][:, unknown[0]], residuals[unknown])
        return changes
    counts = unknown[:, :-2].sum(axis=1)
    order, together = np.argsort(counts), min(BAND, 1 + BAND_CELLS // int(counts.max()) ** 2)
    for start in range(0, len(order), together):
        band = order[start : start + together, None]
        width = counts[band[-1, 0]]
        columns = np.empty((len(band), width + 2), dtype=np.intp)
        columns[:, :-2] = np.argsort(~unknown[band[:, 0], :-2], axis=1, kind="stable")[:, :width]
        columns[:, -2:] = len(shared) - 2, len(shared) - 1
        used = unknown[band, columns]
        systems = shared.take(columns[:, :, None] * len(shared) + columns[:, None])
        systems[:, -2:, :-2] = borders[band, :, columns[:, :-2]].mT
        systems[:, :-2, -2:] = systems[:, -2:, :-2].mT
        accounts, padding = np.nonzero(~used)
        systems[accounts, padding] = 0
        systems[accounts, :, padding] = 0
        systems[accounts, padding, padding] = 1
        changes[band, columns] = np.linalg.solve(systems, residuals[band, columns, None])[..., 0]
    return changes
