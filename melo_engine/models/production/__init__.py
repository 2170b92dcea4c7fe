"""The profit-maximising input of a quadratic production function."""

from melo_engine.models.production.specification import Production

__all__ = ["Production"]
