"""Portfolio weights."""

from melo_engine import PortfolioResult
from melo_service.models.model import Example, Model
from melo_service.models.portfolio.report import REPORT
from melo_service.models.portfolio.schema import PortfolioRequest

EXAMPLES = (
    Example(
        __name__,
        "industries",
        "Portfolio: long-only weights on six US industries",
        "Monthly returns from April 2012 to March 2017, from Kenneth French's data library.",
        synchronous=True,
    ),
    Example(
        __name__,
        "rebalancing",
        "Portfolio: from prices and holdings to trades",
        "Two accounts that pay 20 basis points a trade, with a short backtest. The prices compound "
        "the six industries' returns, from Kenneth French's data library.",
        synchronous=True,
    ),
    Example(
        __name__,
        "orders",
        "Portfolio: from prices and shares to orders, with profiles",
        "Four accounts follow three profiles, each within its own rules, and get orders in whole "
        "shares. The prices compound the six industries' returns, from Kenneth French's data "
        "library.",
        synchronous=True,
    ),
)

MODEL = Model(PortfolioRequest, PortfolioResult, REPORT, EXAMPLES)
