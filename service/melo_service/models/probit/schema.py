"""The request for a probit's odds and probabilities.

Each field is declared and described on the dataclass that `fields_of` names.
"""

from typing import Literal

from melo_engine import NormalPrior
from melo_engine.models.probit import Probit
from melo_service.schemas import effects  # noqa: F401 (its schema comes before its users')
from melo_service.schemas.common import ModelRequest
from melo_service.schemas.parts import RequestPart, fields_of


@fields_of(NormalPrior)
class ProbitPrior(RequestPart):
    """Independent normals on the coefficients, in the data's units."""


@fields_of(Probit)
class ProbitRequest(ModelRequest):
    """The odds and the probability of an event at chosen points."""

    model: Literal["probit"]
    """The model."""
