"""The linear programs that tell whether constraints on weights leave any portfolio.

Weights sum to one, lie between `lower` and `upper`, and have rows·w ≥ floors.
"""

import math

import numpy as np

from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.solvers.linear import FEASIBILITY, LinearProgram

WITHIN_LIMITS = "A portfolio within these limits"
HIGHEST_FLOOR = 1e15
"""Beside a larger sum of weights, the budget of one is lost in rounding."""
MOST_THINNED = 12
"""Thinning takes a linear program for each row."""
FARTHEST_LIMIT = 1e5
"""Callers write such numbers for no limit. A vertex that far out would lose the digits that decide
feasibility, so these programs leave such limits out; the weights are still held to them."""


def conflicting_rows(lower: Floats, upper: Floats, rows: Floats, floors: Floats) -> list[int]:
    """Rows that cannot all hold, or none. A few are thinned until each of them matters."""
    conflict = _rows_at_fault(lower, upper, rows, floors)
    if conflict and len(rows) <= MOST_THINNED:
        conflict = list(range(len(rows)))
    for candidate in list(conflict) if len(conflict) <= MOST_THINNED else ():
        rest = [row for row in conflict if row != candidate]
        if _rows_at_fault(lower, upper, rows[rest], floors[rest]):
            conflict = rest
    return conflict


def _rows_at_fault(lower: Floats, upper: Floats, rows: Floats, floors: Floats) -> list[int]:
    """Those with a multiplier where the largest shortfall is least. That minimum always exists, so
    it can be checked, which a solver's bare report of infeasibility cannot."""
    places = np.flatnonzero(floors > -FARTHEST_LIMIT)
    lower, upper, rows, floors = _without_far_limits(lower, upper, rows, floors)
    equal = 1 / len(lower)
    if not len(rows) or (
        lower.max() <= equal <= upper.min() and (rows.sum(axis=1) * equal >= floors).all()
    ):
        return []
    if floors.max() > HIGHEST_FLOOR:
        return [int(places[floors.argmax()])]
    shortfall = np.append(np.zeros(len(lower)), 1)
    program = LinearProgram(
        cost=shortfall,
        rows=-np.column_stack([rows, np.ones(len(rows))]),
        ceilings=-floors,
        equalities=1 - shortfall[None],
        totals=np.ones(1),
        lower=np.append(lower, 0),
        upper=np.append(upper, math.inf),
    )
    point, multipliers, _ = program.solve_with_multipliers(WITHIN_LIMITS)
    return [] if point[-1] <= FEASIBILITY else places[multipliers > FEASIBILITY].tolist()


def least_leverage(lower: Floats, upper: Floats, rows: Floats, floors: Floats) -> float:
    """The least sum of absolute weights, for feasible constraints."""
    lower, upper, rows, floors = _without_far_limits(lower, upper, rows, floors)
    if not len(rows):
        smallest = np.clip(0, lower, upper)
        return float(np.abs(smallest).sum() + abs(1 - smallest.sum()))
    long_and_short = LinearProgram(
        cost=np.ones(2 * len(lower)),
        rows=np.hstack([-rows, rows]),
        ceilings=-floors,
        equalities=np.repeat([[1.0, -1.0]], len(lower), axis=1),
        totals=np.ones(1),
        lower=np.maximum(np.append(lower, -upper), 0),
        upper=np.maximum(np.append(upper, -lower), 0),
    )
    return float(long_and_short.solve(WITHIN_LIMITS).sum())


def _without_far_limits(
    lower: Floats, upper: Floats, rows: Floats, floors: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    near = floors > -FARTHEST_LIMIT
    return (
        np.where(lower > -FARTHEST_LIMIT, lower, -math.inf),
        np.where(upper < FARTHEST_LIMIT, upper, math.inf),
        rows[near],
        floors[near],
    )
