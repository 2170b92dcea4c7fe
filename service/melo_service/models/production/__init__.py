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
    Example(
        __name__,
        "nitrogen_plateau",
        "Production: the best dose of nitrogen, on a plateau curve",
        "Simulated data: maize on four blocks, whose yield is flat beyond 150 kg of nitrogen a "
        "hectare. The true optimum is 137.4.",
        synchronous=True,
    ),
)

MODEL = Model(ProductionRequest, ProductionResult, REPORT, EXAMPLES)
