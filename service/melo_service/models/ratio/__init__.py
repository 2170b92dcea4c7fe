"""Ratios of parameters."""

from melo_engine import RatioResult
from melo_service.models.model import Example, Model
from melo_service.models.ratio.report import REPORT
from melo_service.models.ratio.schema import RatioRequest

EXAMPLES = (
    Example(
        __name__,
        "median_temperature",
        "Ratio from a regression: the temperature of even odds",
        "A logit on the 23 shuttle flights of Dalal, Fowlkes and Hoadley (1989).",
        synchronous=False,
    ),
    Example(
        __name__,
        "median_lethal_dose",
        "Ratio from counts: the median lethal dose",
        "A probit on the 481 beetles that Bliss (1935) exposed to carbon disulphide. The dose is "
        "log₁₀ of mg a litre.",
        synchronous=False,
    ),
    Example(
        __name__,
        "adjusted_risks",
        "Average effects of a logit: a risk difference and a risk ratio",
        "160 simulated patients, of whom the older are more often treated.",
        synchronous=False,
    ),
    Example(
        __name__,
        "rate_ratio",
        "Ratio from a Poisson regression: a rate ratio",
        "Simulated infections in 12 wards over four quarters, with the effects of both absorbed.",
        synchronous=False,
    ),
    Example(
        __name__,
        "willingness_to_pay",
        "Ratio from a conditional logit: willingness to pay",
        "50 simulated choices among three offers, with a row for each offer.",
        synchronous=False,
    ),
    Example(
        __name__,
        "clicks_per_view",
        "Ratio of means: clicks per view in an A/B test",
        "Simulated sessions of 80 users, clustered by user. Without the target `lift`, which is "
        "not linear, /estimate/sync takes it too.",
        synchronous=False,
    ),
    Example(
        __name__,
        "long_run_multiplier",
        "Ratio from a summary: a long-run multiplier",
        "Made-up estimates and covariance of y = ρ·lagged y + β·x, as another program gives them.",
        synchronous=True,
    ),
    Example(
        __name__,
        "cost_effectiveness",
        "Ratio from posterior draws: cost per year of life gained",
        "200 simulated draws, as Stan or PyMC gives them. Send some thousands in earnest.",
        synchronous=False,
    ),
)

MODEL = Model(RatioRequest, RatioResult, REPORT, EXAMPLES)
