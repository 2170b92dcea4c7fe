"""What targets add to a request's cost."""

from collections.abc import Sequence

from melo_engine.common.options import Options
from melo_engine.data.sample import Sample
from melo_engine.inference.covariance import needs_rows
from melo_engine.numerics.work import CALL, CELL, MULTIPLICATION, SPECIAL_FUNCTION, Work, factoring
from melo_engine.posterior.monte_carlo import direct_work
from melo_engine.targets.average_effects import PROBES
from melo_engine.targets.binding import Target

MOST_EXACT_ROWS = 5000
USUAL_DRAWS = 8192


def step_count(targets: Sequence[Target]) -> int:
    """Of their expressions, which have fewer steps than characters."""
    return sum(len(each.numerator) + len(each.denominator) for each in targets) // 2


def with_effects(work: Work, sample: Sample, options: Options, is_linear: bool) -> Work:
    """Adds the average effects. Past `MOST_EXACT_ROWS`, their expansion is accurate."""
    if not sample.comparisons:
        return work
    size, checks, rest = len(sample.names), work.checks, work.rest
    for each in sample.comparisons:
        rows, averages = min(each.effect.n_obs, sample.n_rows), len(each.columns)
        checks += averages * (sample.n_rows + 4 * rows * size) * CELL + size * CALL
        if not is_linear:
            exact = (options.draws or USUAL_DRAWS) * min(rows, MOST_EXACT_ROWS) + 3 * PROBES * rows
            each_row = SPECIAL_FUNCTION + size * MULTIPLICATION
            rest += averages * (factoring(rows, size) + exact * each_row)
    return Work(checks, rest)


def targets_work(steps: int, count: int, n_parameters: int, n_rows: int, options: Options) -> float:
    """Seconds for so many targets over a normal or Student's posterior, once it is fitted."""
    scored_rows = n_rows if needs_rows(options) else 0
    products = (n_parameters + scored_rows) * (n_parameters + 2 * count)
    exact = factoring(10 * n_parameters, n_parameters) + steps * CALL
    return exact + direct_work(options, n_parameters, steps + scored_rows, products)
