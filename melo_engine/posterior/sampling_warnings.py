"""The warning that another seed could give another answer, with a remedy that suits the cause."""

import math
from collections.abc import Sequence

import numpy as np

from melo_engine.common.errors import quote_all
from melo_engine.common.options import Options
from melo_engine.numerics.arrays import Floats, chosen
from melo_engine.posterior.monte_carlo import ROUNDING, Run
from melo_engine.results.warning_codes import ResultWarning

HIGH_MC_SHARE = 0.1
FEW_EFFECTIVE_DRAWS = 100
FEWEST_ADVISED = 8000
MARGIN = 8
"""So many times the draws that would just do, since few draws misjudge their own error."""


def sampling_warnings(
    names: Sequence[str],
    estimate: Floats,
    std_error: Floats,
    mc_error: Floats,
    run: Run,
    options: Options,
) -> list[ResultWarning]:
    reasons = list(run.flaws)
    if not run.finite_variance:
        reasons.append("with so few rows the draws have infinite variance")
    is_critical = run.effective_draws < FEW_EFFECTIVE_DRAWS
    if is_critical:
        reasons.append(f"the draws are worth only {run.effective_draws:.0f} independent ones")
    is_noisy = mc_error > HIGH_MC_SHARE * std_error + ROUNDING * np.abs(estimate)
    if noisy := chosen(names, is_noisy):
        reasons.append(
            f"the Monte Carlo error of {quote_all(dict.fromkeys(noisy))} is "
            f"over {HIGH_MC_SHARE:.0%} of the standard error"
        )
    if run.jacobian_noise > HIGH_MC_SHARE:
        reasons.append(f"a standard error may be off by {run.jacobian_noise:.0%}")
    if not reasons:
        return []
    judged = is_noisy & (std_error > 0)
    noise = np.max(mc_error[judged] / std_error[judged], initial=run.jacobian_noise)
    shortfall = max(1, (noise / HIGH_MC_SHARE) ** 2, FEW_EFFECTIVE_DRAWS / run.effective_draws)
    remedy = _remedy(run, options, MARGIN * shortfall * run.draws)
    message = f"Another seed could give a different answer: {'; '.join(reasons)}. {remedy}"
    return [ResultWarning("high_mc_error", message, "critical" if is_critical else "caution")]


def _remedy(run: Run, options: Options, needed: float) -> str:
    if not run.finite_variance:
        closed_form = "Use method 'analytic'." if run.has_closed_form else "Send more rows."
        return f"More draws would not help. {closed_form}"
    needed = max(min(needed, 1e12), FEWEST_ADVISED)
    unit = 10 ** math.floor(math.log10(needed))
    count = f"{math.ceil(needed / unit) * unit:,}"
    if run.algorithm == "supplied":
        return f"Run the chains for longer, and send about {count} draws."
    if run.is_degenerate and options.algorithm is not None:
        return "This algorithm doesn't suit the posterior. Leave `algorithm` and `draws` out."
    closed_form = ", or use method 'analytic'" if run.has_closed_form else ""
    return f"Set `draws` to {count}{closed_form}."
