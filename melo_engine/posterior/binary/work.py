"""The cost of a probit or logit."""

from melo_engine.common.options import Options
from melo_engine.inference.covariance import needs_rows
from melo_engine.numerics.work import CALL, MULTIPLICATION, SPECIAL_FUNCTION, Work, factoring
from melo_engine.posterior.binary.gibbs import BURN_IN, CHAINS, GIBBS_DRAWS, MOST_REPEATED
from melo_engine.posterior.binary.importance import IMPORTANCE_DRAWS

NEWTON_STEPS = 20
PROFILE_STEPS = 4


def binary_work(
    rows: int, columns: int, cells: int, estimates: int, options: Options, n_obs: int = 0
) -> Work:
    """`cells` numbers are worked out for the estimates at each draw. `n_obs` counts frequencies."""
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
    draws = (options.draws or IMPORTANCE_DRAWS) + pilots
    return Work(checks, profiles + draws * (each + CALL / 50))
