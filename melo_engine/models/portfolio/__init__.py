"""Tangency portfolio weights.

A request goes from `moments` to a `target` within its `constraints`, and to its `profiles`;
then on to `trading` and `risk`. `backtest` repeats those steps on past windows.
"""

from melo_engine.models.portfolio.moments.mean_shrinkage import MeanShrinkage
from melo_engine.models.portfolio.moments.posterior import Shrinkage
from melo_engine.models.portfolio.profiles.result import ProfileResult
from melo_engine.models.portfolio.risk.result import RiskFigures, TargetRisk
from melo_engine.models.portfolio.specification import Portfolio
from melo_engine.models.portfolio.trading import AccountTrades, Order

__all__ = [
    "AccountTrades",
    "MeanShrinkage",
    "Order",
    "Portfolio",
    "ProfileResult",
    "RiskFigures",
    "Shrinkage",
    "TargetRisk",
]
