"""The part of a request that asks for an average effect, in any model that has them."""

from melo_engine import AverageEffect
from melo_service.schemas.parts import RequestPart, fields_of


@fields_of(AverageEffect)
class EffectRequest(RequestPart):
    """How the prediction changes with one variable, on average over the rows. Its powers and
    interactions change with it."""
