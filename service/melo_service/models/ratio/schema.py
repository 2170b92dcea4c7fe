"""The request for any ratios of parameters."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, WithJsonSchema, model_validator

from melo_engine.models.ratio import Ratio
from melo_service.schemas.common import (
    Label,
    Matrix,
    ModelRequest,
    Name,
    Names,
    Number,
    NumbersByName,
    RequestPart,
)

DRAWS_BY_NAME = {
    "type": "object",
    "additionalProperties": {"type": "array", "items": {"type": "number"}},
}


class RatioTarget(RequestPart):
    """One ratio. Expressions have numbers, parameter names (back-quoted where odd), `+ - * / ^`,
    parentheses, `exp`, `log`, `sqrt` and `normal_cdf`."""

    name: Name
    """Labels its estimate."""
    numerator: str
    """An expression over the parameters."""
    denominator: str | None = None
    """An expression over the parameters. Without it, the estimate is a posterior mean."""


class RatioRegression(RequestPart):
    """A regression on `data`. Its parameters are named after the regressors and `intercept`."""

    outcome: Name
    """A column, or an expression over columns."""
    regressors: Names
    """Columns, or expressions over them such as `log(income)` and `age^2`."""
    family: Literal["linear", "probit", "logit"] = "linear"
    """The kind of regression."""
    event: Label | None = None
    """For a probit or logit: the outcome's label that counts as 1."""
    trials: Name | None = None
    """For a probit or logit of counts such as 9 dead of 20: the column that the outcome is out
    of, an expression such as `dead + alive`, or one number for all rows."""


class RatioMeans(RequestPart):
    """The means of columns of `data`, named like `clicks`, or `clicks[B]` in level B of `by`."""

    columns: Annotated[Names, Field(min_length=1)]
    """Columns, or expressions over them."""
    by: Name | None = None
    """The column that splits the rows into groups, each with its own covariance."""


class RatioSummary(RequestPart):
    """Estimates and their covariance from another program."""

    estimates: Annotated[NumbersByName, Field(min_length=1)]
    """`{name: value}`."""
    covariance: Matrix | Annotated[dict[str, NumbersByName], Field(fail_fast=True)] | None = None
    """Rows in the order of `estimates`; or `{name: {name: value}}`, which needs no order."""
    std_errors: NumbersByName | None = None
    """`{name: value}`, in place of `covariance`, for independent estimates."""
    degrees_of_freedom: Annotated[Number, Field(gt=2)] | None = None
    """Makes the posterior Student's t rather than normal."""


class RatioRequest(ModelRequest):
    """Any ratios of parameters, from one of `regression`, `means`, `summary` and `draws`."""

    specifies = Ratio

    model: Literal["ratio"]
    """The model."""
    targets: Annotated[list[RatioTarget], Field(min_length=1, fail_fast=True)]
    """The ratios."""
    regression: RatioRegression | None = None
    """Takes the parameters from a regression on `data`."""
    means: RatioMeans | None = None
    """Takes the parameters from the means of columns of `data`."""
    summary: RatioSummary | None = None
    """Takes the parameters from another program's estimates."""
    draws: Annotated[Any, WithJsonSchema({"anyOf": [DRAWS_BY_NAME, {"type": "null"}]})] = None
    """Posterior draws, `{name: [values]}`, in the order in which the chains made them."""
    intercept: bool = True
    """Whether the regression has an intercept."""

    @property
    def has_binary_outcome(self) -> bool:
        return self.regression is not None and self.regression.family != "linear"

    @property
    def stand_in(self) -> str | None:
        return None if self.regression or self.means else "summary" if self.summary else "draws"

    @property
    def cells(self) -> Any:
        return self.data if self.draws is None else self.draws

    def drop_tables(self) -> None:
        super().drop_tables()
        self.draws = None if self.draws is None else {}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = (self.regression, self.means, self.summary, self.draws)
        if sum(source is not None for source in sources) != 1:
            raise ValueError("give exactly one of `regression`, `means`, `summary` and `draws`")
        if self.stand_in:
            self.refuse_fields(("data", "standard_errors"), "needs a `regression` or `means`")
        if self.regression is None:
            self.refuse_fields(("intercept",), "needs a `regression`")
        elif self.regression.event is not None and not self.has_binary_outcome:
            raise ValueError("`regression.event` is for the families probit and logit")
        return self
