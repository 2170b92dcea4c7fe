"""The alternating direction method of multipliers, whose one matrix serves every account."""

import numpy as np

from melo_engine.models.portfolio.trading.newton import free_weights
from melo_engine.models.portfolio.trading.optimality import proximal_map
from melo_engine.models.portfolio.trading.program import BUDGET, GROUPS, Program
from melo_engine.numerics.arrays import Floats, Mask

RELAXATION = 1.6


class Admm:
    """Approximate weights and multipliers, which show which weights trade and which limits bind.

    `values` and `group_values` are the primal variables plus the scaled dual ones.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.penalty = program, 1.0
        self.step_sizes, rows = program.objective.step_sizes, program.groups.rows
        spans = np.maximum(np.abs(rows) @ self.step_sizes, self.step_sizes.min())
        self.group_penalties = 4 / spans
        self.weights = program.box.clip(program.held)
        self.values = self.weights.copy()
        self.group_values = self.weights @ rows.T
        self.multipliers_of_caps = np.zeros((len(program), len(program.rows) + len(program.caps)))

    def set_penalty(self, penalty: float) -> None:
        """The weights and the multipliers are kept."""
        hessian, groups = self.program.objective.hessian, self.program.groups
        ratio, self.penalty = self.penalty / penalty, penalty
        self.step_sizes = self.step_sizes * ratio
        self.group_penalties = self.group_penalties / ratio
        self.values = self.weights + (self.values - self.weights) * ratio
        sums = np.maximum(self.group_values, groups.floors)
        self.group_values = sums + (self.group_values - sums) * ratio
        system = hessian + np.diag(1 / self.step_sizes)
        inverse = np.linalg.inv(system + groups.rows.T * self.group_penalties @ groups.rows)
        sums = inverse.sum(axis=0)
        self.shares = sums / sums.sum()
        projected = RELAXATION * (inverse - sums[:, None] * self.shares)
        self.response = projected / self.step_sizes[:, None]
        self.group_response = groups.rows @ projected
        self.toward_target = self.program.target @ hessian @ projected

    def keep(self, accounts: Mask) -> None:
        self.program, self.multipliers_of_caps = (
            self.program[accounts],
            self.multipliers_of_caps[accounts],
        )
        self.weights, self.values = self.weights[accounts], self.values[accounts]
        self.group_values = self.group_values[accounts]

    def iterate(self, steps: int) -> None:
        program, groups = self.program, self.program.groups
        constant = self.toward_target + RELAXATION * program.budget.floors * self.shares
        for _ in range(steps):
            smooth = (2 * self.weights - self.values) @ self.response + constant
            if groups.size:
                sums = np.maximum(self.group_values, groups.floors)
                linear_term = (2 * sums - self.group_values) * self.group_penalties
                smooth += linear_term @ self.group_response
                self.group_values += smooth @ groups.rows.T - RELAXATION * sums
            self.values += smooth - RELAXATION * self.weights
            self.weights = proximal_map(
                program, self.values, self.multipliers_of_caps, self.step_sizes
            )
            if program.caps:
                self._meet_caps()

    def _meet_caps(self) -> None:
        """One Newton step in each cap's multiplier."""
        program, steps = self.program, self.step_sizes
        slopes = (free_weights(program, self.weights) @ steps + steps.mean())[:, None]
        for name, cap in program.caps.items():
            multiplier = self.multipliers_of_caps[:, program.columns[name]]
            np.maximum(multiplier - cap.slacks(self.weights) / slopes, 0, out=multiplier)
        self.weights = proximal_map(program, self.values, self.multipliers_of_caps, steps)

    def multipliers(self) -> Floats:
        program, multipliers = self.program, self.multipliers_of_caps.copy()
        missed = np.maximum(program.groups.floors - self.group_values, 0)
        multipliers[:, program.columns[GROUPS]] = missed * self.group_penalties
        gradient = program.gradient(self.weights, multipliers)
        gradient += (self.values - self.weights) / self.step_sizes
        multipliers[:, program.columns[BUDGET]] = gradient @ self.shares[:, None]
        return multipliers
