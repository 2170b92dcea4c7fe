"""What targets add to a request's cost."""

from collections.abc import Sequence

from melo_engine.common.options import Options
from melo_engine.inference.covariance import needs_rows
from melo_engine.numerics.work import CALL, factoring
from melo_engine.posterior.monte_carlo import direct_work
from melo_engine.targets.binding import Target


def step_count(targets: Sequence[Target]) -> int:
    """Of their expressions, which have fewer steps than characters."""
    return sum(len(each.numerator) + len(each.denominator) for each in targets) // 2


def targets_work(steps: int, count: int, n_parameters: int, n_rows: int, options: Options) -> float:
    """Seconds for so many targets over a normal or Student's posterior, once it is fitted."""
    scored_rows = n_rows if needs_rows(options) else 0
    products = (n_parameters + scored_rows) * (n_parameters + 2 * count)
    exact = factoring(10 * n_parameters, n_parameters) + steps * CALL
    return exact + direct_work(options, n_parameters, steps + scored_rows, products)
