"""What targets add to a request's cost."""

from collections.abc import Sequence

from melo_engine.common.options import Options
from melo_engine.data.sample import Sample
from melo_engine.expressions.parameters import ParameterNames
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


def scored_rows(targets: Sequence[Target], sample: Sample, options: Options) -> int:
    """Of a linear regression, at each draw. Linear targets have exact errors, so need none."""
    if options.method != "sampler" or not needs_rows(options):
        return 0
    parse = ParameterNames(sample.names).parse
    sides = (side for each in targets for side in (each.numerator, each.denominator))
    return 0 if all(parse(side).is_linear for side in sides) else sample.n_rows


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
    """Seconds for so many targets over a normal or Student's posterior, once it is fitted.

    `n_rows` are scored at each draw."""
    products = (n_parameters + n_rows) * (n_parameters + 2 * count)
    exact = (count + 1) * n_parameters**2 * CELL + (steps + 10) * CALL
    return exact + direct_work(options, n_parameters, steps + n_rows, products)
