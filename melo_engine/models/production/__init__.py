"""The profit-maximising input of a production function: a quadratic, or a plateau."""

from melo_engine.models.production.result import ProductionDiagnostics
from melo_engine.models.production.specification import Production

__all__ = ["Production", "ProductionDiagnostics"]
