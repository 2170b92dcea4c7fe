"""The cost of a fit by its likelihood, and of its draws."""

import numpy as np

from melo_engine.common.options import Options
from melo_engine.data.sample import Sample
from melo_engine.inference.covariance import needs_rows
from melo_engine.numerics.work import CALL, CELL, MULTIPLICATION, SPECIAL_FUNCTION, Work, factoring
from melo_engine.posterior.families.interface import Likelihood
from melo_engine.posterior.likelihood.chains import CHAINS
from melo_engine.posterior.likelihood.expansion import (
    feature_count,
    form_height,
    is_worth_expanding,
)
from melo_engine.posterior.likelihood.gibbs import BURN_IN, GIBBS_DRAWS, MOST_REPEATED
from melo_engine.posterior.likelihood.importance import IMPORTANCE_DRAWS
from melo_engine.posterior.likelihood.pilot_check import (
    CORRECTED_LENIENCE,
    FARTHEST,
    OTHERS,
    PILOT_DRAWS,
    tolerance,
)
from melo_engine.posterior.likelihood.remainder import PROBES, sample_sizes
from melo_engine.posterior.likelihood.tilts import MOST_TILTS

NEWTON_STEPS = 7
PROFILE_STEPS = 2
CHECKED_DRAWS = FARTHEST + OTHERS
TYPICAL_ERROR = 0.2
"""In simulations the expansion's error is about this over the support to the power of 1.5."""
CORRECTED_SHARE = 5.0
"""A sample of the rows leaves about this share of that error, over the root of their number."""
LONGEST_FALLBACK = 1800.0
"""Seconds. Any expansion may be rejected, so a longer run of the exact sampler counts in full."""


def likelihood_work(
    family: type[Likelihood],
    sample: Sample,
    outcome: str,
    cells: int,
    estimates: int,
    options: Options,
    far_points: int = 0,
) -> Work:
    """`cells` numbers are worked out for the estimates at each draw."""
    rows, columns, n_obs = family.n_rows_of(sample, outcome), len(sample.names), sample.n_obs
    checks = NEWTON_STEPS * (factoring(rows, columns) / 2 + rows * SPECIAL_FUNCTION)
    each = (rows * family.CELL_COST + columns + cells) * SPECIAL_FUNCTION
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
    sampled = _rows_to_sample(rows, _least_support(family, sample, outcome), draws)
    if sampled is None or not is_worth_expanding(rows, columns) or exact > LONGEST_FALLBACK:
        return Work(checks, profiles + exact)
    peaks = 1 + min(2 * far_points, MOST_TILTS)
    draws = options.draws or IMPORTANCE_DRAWS // (1 if sampled or far_points else 2)
    expansion, each = _expansion_seconds(rows, columns, cells, estimates, options)
    if sampled:
        expansion += 2 * PROBES * rows * SPECIAL_FUNCTION
        each += sampled * family.CELL_COST * SPECIAL_FUNCTION
    beyond_range = draws / PILOT_DRAWS * rows * SPECIAL_FUNCTION
    seconds = peaks * (expansion + PILOT_DRAWS * each) + draws * each + beyond_range
    return Work(checks, profiles + seconds)


def _rows_to_sample(rows: int, support: float, draws: int) -> int | None:
    """To correct the expansion: none, or so many. None if it would still be too poor."""
    allowed = tolerance(draws) * support**1.5 / TYPICAL_ERROR
    if allowed > 1:
        return 0
    allowed *= CORRECTED_LENIENCE / CORRECTED_SHARE
    return next((size for size in sample_sizes(rows) if allowed * size**0.5 > 1), None)


def _least_support(family: type[Likelihood], sample: Sample, outcome: str) -> float:
    """About how many events bear on the worst-known coefficient."""
    weights = sample.weights
    dummies = sample.columns(name for names in sample.dummies.values() for name in names)
    levels = (2 * float(np.average(dummy != 0, weights=weights)) for dummy in dummies)
    return family.support_of(sample, outcome) * min([1 / len(sample.names), *levels])


def _expansion_seconds(
    rows: int, columns: int, cells: int, estimates: int, options: Options
) -> tuple[float, float]:
    """To make and check an expansion, and to use it at one draw."""
    features = feature_count(columns)
    product = features * (form_height(columns) * MULTIPLICATION + CELL / 4)
    each_row = product / 2 + CHECKED_DRAWS * SPECIAL_FUNCTION
    each_draw = product + (2 * columns + cells) * SPECIAL_FUNCTION
    if needs_rows(options):
        each_row += 2 * estimates * (features * MULTIPLICATION + CELL)
        each_draw += 2 * estimates * features * MULTIPLICATION
    return 200 * CALL + rows * each_row, each_draw
