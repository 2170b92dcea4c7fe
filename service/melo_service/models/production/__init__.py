"""Optimal input."""

from melo_engine import ProductionResult
from melo_service.models.model import Example, Model
from melo_service.models.production.report import REPORT
from melo_service.models.production.schema import ProductionRequest

EXAMPLES = (
    Example(
        __name__,
        "broiler_like",
        "Production: the most profitable amount of feed",
        "Simulated data: 20 chickens whose weight is quadratic in their feed. The true optimum "
        "is 12.5.",
        synchronous=True,
    ),
)

MODEL = Model(ProductionRequest, ProductionResult, REPORT, EXAMPLES)
