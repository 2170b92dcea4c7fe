"""Tangency portfolio weights.

A request goes from `moments` to a `target` within its `constraints`, and on to `trading`.
`backtest` repeats those steps on past windows.
"""

from melo_engine.models.portfolio.moments.posterior import MeanShrinkage, Shrinkage
from melo_engine.models.portfolio.specification import Portfolio
from melo_engine.models.portfolio.trading import AccountTrades, Order

__all__ = ["AccountTrades", "MeanShrinkage", "Order", "Portfolio", "Shrinkage"]
