"""Instrumental variables."""

from melo_engine import IvResult
from melo_service.models.iv_system.report import REPORT
from melo_service.models.iv_system.schema import IvRequest
from melo_service.models.model import Example, Model

EXAMPLES = (
    Example(
        __name__,
        "fish_market",
        "IV: the demand for fish, instrumented by the weather at sea",
        "97 days at the Fulton fish market, from Graddy (1995), rounded.",
        synchronous=True,
    ),
    Example(
        __name__,
        "tax_incidence",
        "IV: the share of a tax that buyers bear, a ratio across two equations",
        "Simulated: supply and demand in 80 markets, where buyers truly bear 0.6 of a tax.",
        synchronous=True,
    ),
    Example(
        __name__,
        "air_routes",
        "IV: demand on a panel, with route and year effects",
        "Simulated: 40 routes over 4 years, with a true fare elasticity of -1.2.",
        synchronous=True,
    ),
)

MODEL = Model(IvRequest, IvResult, REPORT, EXAMPLES)
