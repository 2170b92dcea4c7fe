"""The request for a production function's optimal input.

Each field is declared and described on the dataclass that `fields_of` names.
"""

from typing import Literal

from melo_engine.models.production import Production
from melo_service.schemas.common import ModelRequest
from melo_service.schemas.parts import fields_of


@fields_of(Production)
class ProductionRequest(ModelRequest):
    """The input that maximises profit when output is quadratic in it, or rises to a plateau."""

    model: Literal["quadratic_production"]
    """The model."""
