"""Odds and probabilities."""

from melo_engine import ProbitResult
from melo_service.models.model import Example, Model
from melo_service.models.probit.report import REPORT
from melo_service.models.probit.schema import ProbitRequest

EXAMPLES = (
    Example(
        __name__,
        "challenger",
        "Probit: the odds of an O-ring failure on Challenger",
        "23 shuttle flights, from Dalal, Fowlkes and Hoadley (1989). The launch was at 31 °F and "
        "the coldest earlier one at 53 °F, so the result warns about its two cold points.",
        synchronous=False,
    ),
)

MODEL = Model(ProbitRequest, ProbitResult, REPORT, EXAMPLES)
