"""The seconds that the target's estimate takes."""

from collections.abc import Mapping

from melo_engine.common.options import Options
from melo_engine.inference.covariance import covariance_work
from melo_engine.models.portfolio.constraints.requested import Constraints
from melo_engine.models.portfolio.target.constrained_draws import constrained_draw_count
from melo_engine.numerics.work import CALL, CELL, MULTIPLICATION, SPECIAL_FUNCTION, Work, factoring
from melo_engine.posterior.monte_carlo import direct_work

LOOSE_CAP = 10
"""In equal weights."""


def target_work(periods: int, size: int, constraints: Constraints, options: Options) -> Work:
    checks = posterior_work(periods, size) + constraints.work(size)
    rest = 30 * CALL + 2 * size**2 * CELL + covariance_work(periods, size, options)
    if options.method == "sampler":
        # Credible intervals are rescaled by the rows' influences.
        rest += covariance_work(periods, size, options)
    if not constraints.are_given:
        return Work(checks, rest + direct_work(options, size, 4 * size, size**2))
    rest += 15 * CALL + melo_work(size, constraints)
    if options.method == "sampler":
        covariance = size**2 * SPECIAL_FUNCTION + size**3 * MULTIPLICATION
        rest += constrained_draw_count(size, options.draws) * (
            covariance + program_work(size, constraints)
        )
    return Work(checks, rest)


def views_work(size: int, n_views: int) -> float:
    """What Black–Litterman adds to the standard errors, for each of which it has a direction."""
    few = min(n_views + 5, size)
    return 2 * n_views * CALL + few**2 * size * (12 * CELL + 3 * few * MULTIPLICATION)


def shrunk_correlation_work(size: int) -> float:
    """What shrinking the correlations adds to the standard errors."""
    return 15 * size**2 * CELL + 5 * size**3 * MULTIPLICATION


def posterior_work(periods: int, size: int) -> float:
    return factoring(periods, size) / 5 + periods * size * CELL


def melo_work(size: int, constraints: Constraints) -> float:
    """Of the weights alone, without their standard errors."""
    if not constraints.are_given:
        return 5 * CALL + size**2 * CELL / 2
    return 2 * (program_work(size, constraints) + 4 * CALL)


def frontier_work(size: int, constraints: Constraints) -> float:
    """Each corner takes a factorisation, and each asset that is kept in brings about one."""
    corner = 8 * CALL + size**2 * CELL / 10 + size**3 * MULTIPLICATION / 50
    if not constraints.are_given:
        return corner
    share = 0.08 + 0.4 * _crowding(size, constraints) + 0.25 * _has_short_parts(constraints)
    return corner * (2 + share * size)


def program_work(size: int, constraints: Constraints) -> float:
    crowding = _crowding(size, constraints)
    program = (0.8 + 2.2 * crowding) * size**2 * CELL
    program += (0.1 + 2.4 * crowding) * size**3 * MULTIPLICATION
    return 6 * CALL + program * (3 if _has_short_parts(constraints) else 1)


def _crowding(size: int, constraints: Constraints) -> float:
    """From 0 to 1. Constraints that keep many assets in make the solver take many long steps."""
    bounds = constraints.bounds
    lower, upper = (bounds.lower, bounds.upper) if bounds else (None, None)
    is_long = lower is None or (isinstance(lower, int | float) and lower == 0)
    if isinstance(upper, Mapping):
        capped = sum(cap is not None and cap * size < LOOSE_CAP for cap in upper.values())
    else:
        capped = size * (upper is not None and upper * size < LOOSE_CAP)
    return min((capped + len(constraints.groups)) / size, 1) if is_long else 1


def _has_short_parts(constraints: Constraints) -> bool:
    """Under a cap on leverage, each weight is a long and a short part."""
    return constraints.max_gross_leverage not in (None, 1)
