"""The part of a request that asks for a ratio of parameters, in any model that has them."""

from melo_engine import Target
from melo_service.schemas.parts import RequestPart, fields_of


@fields_of(Target)
class RatioTarget(RequestPart):
    """One ratio. Expressions have numbers, parameter names (back-quoted where odd), `+ - * / ^`,
    parentheses, `exp`, `log`, `log10`, `sqrt`, `abs`, `normal_cdf` and `normal_pdf`."""
