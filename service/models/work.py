"""Rough costs in seconds on one core, from which requests are refused before they start.

The constants are within a factor of about three on a current server; only the orders matter.
"""

from melo_engine import Options
from melo_engine.binary.gibbs import BURN_IN, CHAINS, GIBBS_DRAWS
from melo_engine.binary.importance import IMPORTANCE_DRAWS
from melo_engine.monte_carlo import DIRECT_DRAWS
from service.models.model import Work

MULTIPLICATION = 1e-10
"""Within a matrix product."""
CELL = 1e-8
"""A few passes over one number of an array."""
SPECIAL_FUNCTION = 3e-8
CALL = 2e-5
"""A handful of numpy calls on small arrays."""
NEWTON_STEPS = 20
PROFILE_STEPS = 4


def factoring(rows: int, columns: int) -> float:
    return rows * columns * CELL + (rows + 4 * columns) * columns**2 * MULTIPLICATION


def row_influences(rows: int, columns: int, options: Options) -> float:
    return 0.0 if options.standard_errors == "classical" else 4 * factoring(rows, columns)


def direct_draws(options: Options, normals: int, cells: int = 0, products: int = 0) -> float:
    """Independent draws, each of so many normals, other cells and multiplications."""
    if options.method != "sampler":
        return 0.0
    each = (normals + 4) * SPECIAL_FUNCTION + cells * CELL + products * MULTIPLICATION
    return (options.draws or DIRECT_DRAWS) * each


def binary_regression(
    rows: int, columns: int, cells: int, estimates: int, options: Options
) -> Work:
    """A probit or logit, with `cells` numbers to work out for the estimates at each draw."""
    checks = NEWTON_STEPS * (factoring(rows, columns) + rows * SPECIAL_FUNCTION)
    each = (rows + columns + cells) * SPECIAL_FUNCTION
    statistics = columns if options.standard_errors == "classical" else rows
    each += (rows * columns + 2 * statistics * estimates + 4 * columns**2) * MULTIPLICATION
    profiles = estimates * PROFILE_STEPS * rows * (SPECIAL_FUNCTION + columns**2 * MULTIPLICATION)
    if options.algorithm == "gibbs":
        burn_in = BURN_IN if options.burn_in is None else options.burn_in
        steps = (options.draws or GIBBS_DRAWS) / CHAINS + burn_in
        return Work(checks, profiles + steps * (CALL + 4 * CHAINS * each))
    pilots = 4 * max(256, 32 * columns)
    draws = (options.draws or IMPORTANCE_DRAWS) + pilots
    return Work(checks, profiles + draws * (each + CALL / 50))
