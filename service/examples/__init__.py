"""The requests that Swagger UI offers. Each JSON file beside this one is a whole request."""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any


@dataclass(frozen=True)
class Example:
    name: str
    summary: str
    description: str
    synchronous: bool
    """Whether /estimate/sync takes it."""

    @property
    def body(self) -> bytes:
        return files(__name__).joinpath(f"{self.name}.json").read_bytes()

    @property
    def request(self) -> dict[str, Any]:
        request: dict[str, Any] = json.loads(self.body)
        return request


EXAMPLES = (
    Example(
        "challenger",
        "Probit: the odds of an O-ring failure on Challenger",
        "23 shuttle flights, from Dalal, Fowlkes and Hoadley (1989). The launch was at 31 °F and "
        "the coldest earlier one at 53 °F, so the result warns about its two cold points.",
        synchronous=False,
    ),
    Example(
        "broiler_like",
        "Production: the most profitable amount of feed",
        "Simulated data: 20 chickens whose weight is quadratic in their feed. The true optimum "
        "is 12.5.",
        synchronous=True,
    ),
    Example(
        "fish_market",
        "IV: the demand for fish, instrumented by the weather at sea",
        "97 days at the Fulton fish market, from Graddy (1995), rounded.",
        synchronous=True,
    ),
    Example(
        "industries",
        "Portfolio: long-only weights on six US industries",
        "Monthly returns from April 2012 to March 2017, from Kenneth French's data library.",
        synchronous=True,
    ),
    Example(
        "median_temperature",
        "Ratio from a regression: the temperature of even odds",
        "A logit on the 23 shuttle flights of Dalal, Fowlkes and Hoadley (1989).",
        synchronous=False,
    ),
    Example(
        "long_run_multiplier",
        "Ratio from a summary: a long-run multiplier",
        "Made-up estimates and covariance of y = ρ·lagged y + β·x, as another program gives them.",
        synchronous=True,
    ),
    Example(
        "cost_effectiveness",
        "Ratio from posterior draws: cost per year of life gained",
        "200 simulated draws, as Stan or PyMC gives them. Send some thousands in earnest.",
        synchronous=False,
    ),
)


@cache
def load_examples() -> dict[str, Example]:
    return {example.name: example for example in EXAMPLES}
