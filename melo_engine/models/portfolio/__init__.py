"""Tangency portfolio weights."""

from melo_engine.models.portfolio.posterior import Shrinkage
from melo_engine.models.portfolio.specification import Portfolio

__all__ = ["Portfolio", "Shrinkage"]
