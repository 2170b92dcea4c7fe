"""Linear programs that are known to have a minimum."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy

from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.solvers.checked import first_verified

FEASIBILITY = 1e-10
"""The least that HiGHS accepts."""
TOLERANCE = 1e-8
MOST_INTERIOR_STEPS = 10_000
Matrix = Any
"""A dense or sparse array."""


@dataclass(frozen=True)
class LinearProgram:
    """Minimise cost·x with rows·x ≤ ceilings, equalities·x = totals and lower ≤ x ≤ upper."""

    cost: Floats
    rows: Matrix
    ceilings: Floats
    equalities: Matrix
    totals: Floats
    lower: Floats
    upper: Floats

    def solve(self, what: str) -> Floats:
        """By the dual simplex method, else the interior-point method, else `numerical_failure`."""
        return self.solve_with_multipliers(what)[0]

    def solve_with_multipliers(self, what: str) -> tuple[Floats, Floats, Floats]:
        """The minimum, then the multipliers of the rows and of the equalities."""
        methods = [partial(self._highs, "highs-ds", False), partial(self._highs, "highs-ipm", True)]
        return first_verified(methods, lambda answer: self._is_optimal(*answer), what)

    def _highs(self, method: Any, presolve: bool) -> tuple[Floats, Floats, Floats] | None:
        found = scipy.optimize.linprog(
            self.cost,
            A_ub=self.rows,
            b_ub=self.ceilings,
            A_eq=self.equalities,
            b_eq=self.totals,
            bounds=np.column_stack([self.lower, self.upper]),
            method=method,
            options={
                "primal_feasibility_tolerance": FEASIBILITY,
                "dual_feasibility_tolerance": FEASIBILITY,
                "presolve": presolve,
                # The interior-point method can circle for ever short of a tight tolerance.
                "maxiter": MOST_INTERIOR_STEPS if method == "highs-ipm" else None,
            },
        )
        return (found.x, -found.ineqlin.marginals, found.eqlin.marginals) if found.success else None

    def _is_optimal(self, point: Floats, of_rows: Floats, of_equalities: Floats) -> bool:
        """Whether the point is feasible, and only binding constraints have multipliers."""
        near = TOLERANCE * max(float(np.abs(point).max()), 1)
        small = TOLERANCE * max(float(np.abs(self.cost).max()), 1)
        slack = self.ceilings - self.rows @ point
        above, below = point - self.lower, self.upper - point
        reduced = self.cost + self.rows.T @ of_rows - self.equalities.T @ of_equalities
        return bool(
            (np.abs(self.equalities @ point - self.totals) <= near).all()
            and all(
                ((room >= -near) & ((room <= near) | (multiplier <= small))).all()
                for room, multiplier in ((slack, of_rows), (above, reduced), (below, -reduced))
            )
            and (of_rows >= -small).all()
        )
