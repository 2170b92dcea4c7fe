"""The cost of a fit by its likelihood, and of its draws."""

import numpy as np

from melo_engine.common.options import Options
from melo_engine.data.sample import Sample
from melo_engine.inference.covariance import needs_rows
from melo_engine.numerics.work import CALL, CELL, MULTIPLICATION, SPECIAL_FUNCTION, Work, factoring
from melo_engine.posterior.families.interface import Likelihood
from melo_engine.posterior.likelihood.chains import CHAINS
from melo_engine.posterior.likelihood.expansion import feature_count, is_worth_expanding
from melo_engine.posterior.likelihood.gibbs import BURN_IN, GIBBS_DRAWS, MOST_REPEATED
from melo_engine.posterior.likelihood.importance import IMPORTANCE_DRAWS
from melo_engine.posterior.likelihood.pilot_check import FARTHEST, OTHERS, PILOT_DRAWS, tolerance

NEWTON_STEPS = 10
PROFILE_STEPS = 4
TYPICAL_ERROR = 0.2
"""In simulations the expansion's error is about this over the support to the power of 1.5."""
LONGEST_FALLBACK = 1800.0
"""Seconds. Any expansion may be rejected, so a longer run of the exact sampler counts in full."""


def likelihood_work(
    family: type[Likelihood],
    sample: Sample,
    outcome: str,
    cells: int,
    estimates: int,
    options: Options,
) -> Work:
    """`cells` numbers are worked out for the estimates at each draw."""
    rows, columns, n_obs = sample.n_rows, len(sample.names), sample.n_obs
    checks = NEWTON_STEPS * (factoring(rows, columns) + rows * SPECIAL_FUNCTION)
    each = (rows + columns + cells) * SPECIAL_FUNCTION
    statistics = rows if needs_rows(options) else columns
    each += (rows * columns + 2 * statistics * estimates + 4 * columns**2) * MULTIPLICATION
    profiles = estimates * PROFILE_STEPS * rows * (SPECIAL_FUNCTION + columns**2 * MULTIPLICATION)
    if options.algorithm == "gibbs":
        # Past the limit the fit is refused, with a better reason than its cost.
        if rows < n_obs <= MOST_REPEATED:
            each += (n_obs - rows) * SPECIAL_FUNCTION
        burn_in = BURN_IN if options.burn_in is None else options.burn_in
        steps = (options.draws or GIBBS_DRAWS) / CHAINS + burn_in
        return Work(checks, profiles + steps * (CALL + 4 * CHAINS * each))
    pilots = 4 * max(256, 32 * columns)
    draws = options.draws or IMPORTANCE_DRAWS
    exact = (draws + pilots) * (each + CALL / 50)
    support = _least_support(family, sample, outcome)
    is_likely = is_worth_expanding(rows, columns) and (
        tolerance(draws) * support**1.5 > TYPICAL_ERROR
    )
    if is_likely and exact < LONGEST_FALLBACK:
        return Work(checks, profiles + _expansion_seconds(rows, columns, cells, estimates, options))
    return Work(checks, profiles + exact)


def _least_support(family: type[Likelihood], sample: Sample, outcome: str) -> float:
    """About how many events bear on the worst-known coefficient."""
    weights = sample.weights
    dummies = sample.columns(name for names in sample.dummies.values() for name in names)
    levels = (2 * float(np.average(dummy != 0, weights=weights)) for dummy in dummies)
    return family.support_of(sample, outcome) * min([1 / len(sample.names), *levels])


def _expansion_seconds(
    rows: int, columns: int, cells: int, estimates: int, options: Options
) -> float:
    features, draws = feature_count(columns), options.draws or IMPORTANCE_DRAWS // 2
    product = features * (features * MULTIPLICATION + CELL / 4)
    checked = 2 * FARTHEST + OTHERS + draws / PILOT_DRAWS
    each_row = product / 2 + checked * SPECIAL_FUNCTION
    each_draw = product + (2 * columns + cells) * SPECIAL_FUNCTION
    if needs_rows(options):
        each_row += 2 * estimates * (features * MULTIPLICATION + CELL)
        each_draw += 2 * estimates * features * MULTIPLICATION
    return 200 * CALL + rows * each_row + (draws + PILOT_DRAWS) * each_draw
