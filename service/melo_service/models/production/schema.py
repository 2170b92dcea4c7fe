"""The request for a quadratic production function's optimal input."""

from typing import Annotated, Literal

from pydantic import Field

from melo_engine.models.production import Production
from melo_service.schemas.common import ModelRequest, Name, Names, Number, Positive


class ProductionRequest(ModelRequest):
    """The input that maximises profit when output is quadratic in it."""

    specifies = Production

    model: Literal["quadratic_production"]
    """The model."""
    output: Name
    """The output's column, or an expression over columns."""
    input: Name
    """The input's column, or an expression over columns. The model squares it."""
    output_price: Positive
    """The price of one unit of output."""
    input_price: Annotated[Number, Field(ge=0)]
    """The price of one unit of input. Zero gives the input of the largest output."""
    controls: Names = Field(default=[])
    """Other columns or expressions that shift the output."""
    mean_deviation: bool = False
    """Follows the paper, which centres the data and doesn't count the lost degree of freedom."""
