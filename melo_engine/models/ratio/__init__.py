"""Any ratio of expressions in a model's parameters."""

from melo_engine.models.ratio.specification import Ratio

__all__ = ["Ratio"]
