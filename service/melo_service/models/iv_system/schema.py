"""The request for an instrumental-variables system.

Each field is declared and described on the dataclass that `fields_of` names.
"""

from typing import Literal

from melo_engine import Equation
from melo_engine.models.iv_system import IvSystem
from melo_service.schemas import targets  # noqa: F401 (its schema comes before its users')
from melo_service.schemas.common import ModelRequest
from melo_service.schemas.parts import RequestPart, fields_of


@fields_of(Equation)
class IvEquation(RequestPart):
    """One structural equation. Each variable is a column, or an expression over columns."""


@fields_of(IvSystem)
class IvRequest(ModelRequest):
    """Structural coefficients, and ratios of them. All the system's exogenous variables instrument
    each equation."""

    model: Literal["iv_system"]
    """The model."""
