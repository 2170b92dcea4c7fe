"""Tangency portfolio weights."""

from melo_engine.models.portfolio.posterior import MeanShrinkage, Shrinkage
from melo_engine.models.portfolio.specification import Portfolio
from melo_engine.models.portfolio.trading import AccountTrades

__all__ = ["AccountTrades", "MeanShrinkage", "Portfolio", "Shrinkage"]
