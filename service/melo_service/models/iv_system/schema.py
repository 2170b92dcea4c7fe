"""The request for an instrumental-variables system."""

from typing import Annotated, Literal

from pydantic import Field

from melo_engine.models.iv_system import IvSystem
from melo_service.schemas.common import ModelRequest, Name, Names, RequestPart


class IvEquation(RequestPart):
    """One structural equation. Each variable is a column, or an expression over columns."""

    name: Name | None = None
    """Labels its estimates. By default the outcome's name, numbered if equations share it."""
    outcome: Name
    """The left-hand side."""
    endogenous: Annotated[Names, Field(min_length=1)]
    """The regressors that need instruments."""
    exogenous: Names = Field(default=[])
    """The other regressors. They also instrument the other equations."""


class IvRequest(ModelRequest):
    """Structural coefficients. All the system's exogenous variables instrument each equation."""

    specifies = IvSystem

    model: Literal["iv_system"]
    """The model."""
    equations: Annotated[list[IvEquation], Field(min_length=1, fail_fast=True)]
    """The structural equations."""
    instruments: Names = Field(default=[])
    """Exogenous variables that are in no equation."""
    intercept: bool = True
    """Whether the equations have intercepts."""
