"""Optimal input."""

from melo_engine import ProductionResult
from service.models.model import Example, Model
from service.models.production.report import REPORT
from service.models.production.schema import ProductionRequest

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
