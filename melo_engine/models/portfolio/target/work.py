"""The seconds that the target's estimate takes."""

from melo_engine.common.options import Options
from melo_engine.inference.covariance import covariance_work
from melo_engine.models.portfolio.constraints.requested import Constraints
from melo_engine.models.portfolio.target.constrained_draws import constrained_draw_count
from melo_engine.numerics.work import CALL, CELL, MULTIPLICATION, SPECIAL_FUNCTION, Work, factoring
from melo_engine.posterior.monte_carlo import direct_work


def target_work(periods: int, size: int, constraints: Constraints, options: Options) -> Work:
    checks = posterior_work(periods, size) + constraints.work
    rest = 30 * CALL + 2 * size**2 * CELL + covariance_work(periods, size, options)
    if options.method == "sampler":
        # Credible intervals are rescaled by the rows' influences.
        rest += covariance_work(periods, size, options)
    if not constraints.are_given:
        return Work(checks, rest + direct_work(options, size, 4 * size, size**2))
    rest += melo_work(size, constraints)
    if options.method == "sampler":
        covariance = size**2 * SPECIAL_FUNCTION + size**3 * MULTIPLICATION
        rest += constrained_draw_count(size, options.draws) * (
            covariance + _program_work(size, constraints)
        )
    return Work(checks, rest)


def posterior_work(periods: int, size: int) -> float:
    return factoring(periods, size) / 5 + periods * size * CELL


def melo_work(size: int, constraints: Constraints) -> float:
    """Of the weights alone, without their standard errors."""
    if not constraints.are_given:
        return 2 * CALL + size**2 * CELL
    return 2 * (_program_work(size, constraints) + 20 * CALL)


def frontier_work(size: int, constraints: Constraints) -> float:
    """Each corner takes a factorisation, and there are about as many corners as assets."""
    corner = 10 * CALL + size**2 * CELL / 10 + size**3 * MULTIPLICATION / 20
    return corner * (2 + size / 2 * constraints.are_given)


def _program_work(size: int, constraints: Constraints) -> float:
    bounds, groups = constraints.bounds, constraints.groups
    lower, upper = (bounds.lower, bounds.upper) if bounds else (None, None)
    is_long = lower is None or (isinstance(lower, int | float) and lower == 0)
    is_loose = upper is None or (isinstance(upper, int | float) and upper * size >= 10)
    # Constraints that keep many assets in make the solver take many long steps.
    passes, products = (3, 0.5) if is_long and is_loose and not groups else (10, 10)
    program = 15 * CALL + passes * size**2 * CELL + products * size**3 * MULTIPLICATION
    # Under a cap on leverage, each weight is a long and a short part.
    return program if constraints.max_gross_leverage in (None, 1) else 4 * program
