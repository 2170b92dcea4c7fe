"""The request for any ratios of parameters.

Each field is declared and described on the dataclass that `fields_of` names.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import WithJsonSchema, model_validator

from melo_engine import Means, Regression, Summary
from melo_engine.models.ratio import Ratio
from melo_service.schemas import effects, targets  # noqa: F401 (these come before their users)
from melo_service.schemas.common import ModelRequest
from melo_service.schemas.parts import RequestPart, fields_of

DRAWS_BY_NAME = {
    "type": "object",
    "additionalProperties": {"type": "array", "items": {"type": "number"}},
}


@fields_of(Regression)
class RatioRegression(RequestPart):
    """A regression on `data`. Its parameters are named after the regressors and `intercept`."""


@fields_of(Means)
class RatioMeans(RequestPart):
    """The means of columns of `data`, named like `clicks`, or `clicks[B]` in level B of `by`."""


@fields_of(Summary)
class RatioSummary(RequestPart):
    """Estimates and their covariance from another program."""


@fields_of(Ratio)
class RatioRequest(ModelRequest):
    """Any ratios of parameters, from one of `regression`, `means`, `summary` and `draws`."""

    model: Literal["ratio"]
    """The model."""
    draws: Annotated[Any, WithJsonSchema({"anyOf": [DRAWS_BY_NAME, {"type": "null"}]})] = None
    """Posterior draws, `{name: [values]}`, in the order in which the chains made them."""

    @property
    def cells(self) -> Any:
        return self.data if self.draws is None else self.draws

    def drop_tables(self) -> None:
        super().drop_tables()
        if self.draws is not None:
            self.draws = {}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        """In Python, the source is one argument."""
        sources = ("regression", "means", "summary", "draws")
        if sum(getattr(self, name) is not None for name in sources) != 1:
            raise ValueError("give exactly one of `regression`, `means`, `summary` and `draws`")
        return self
