"""The request for a probit's odds and probabilities."""

from typing import Annotated, Literal

from pydantic import Field

from melo_engine.models.probit import Probit
from melo_service.schemas.common import (
    Label,
    ModelRequest,
    Name,
    Names,
    Number,
    Numbers,
    RequestPart,
)

Point = Annotated[dict[str, Label], Field(fail_fast=True)]


class ProbitPrior(RequestPart):
    """Independent normals on the coefficients, in the data's units."""

    mean: Number | Numbers = 0.0
    """One number for all, or one for each coefficient, the intercept first."""
    variance: Number | Numbers = 1e4
    """One number for all, or one for each coefficient, the intercept first."""


class ProbitRequest(ModelRequest):
    """The odds and the probability of an event at chosen points."""

    specifies = Probit

    model: Literal["probit"]
    """The model."""
    outcome: Name
    """The column of 0 and 1, of true and false, or of two labels with `event`. With `trials`,
    the count of events."""
    regressors: Names
    """Columns, or expressions over them such as `log(income)` and `age^2`."""
    at: Annotated[list[Point], Field(fail_fast=True)] = Field(default=[])
    """Points, each `{regressor: value}`; what is left out is at its mean. A column's value carries
    into the expressions that use it, and a categorical column takes a label."""
    event: Label | None = None
    """The outcome's label that counts as 1."""
    trials: Name | None = None
    """For counts such as 9 dead of 20: the column that the outcome is out of, an expression such
    as `dead + alive`, or one number for all rows, written as text."""
    prior: ProbitPrior | None = None
    """By default vague, whatever the units; weakly informative under separation."""
    intercept: bool = True
    """Whether the model has an intercept."""

    @property
    def has_binary_outcome(self) -> bool:
        return True
