"""What the production model returns."""

from dataclasses import dataclass, field
from typing import Literal

from melo_engine.results.added import ADDED
from melo_engine.results.types import Coefficient, Interval, Result

CurveName = Literal["quadratic", "quadratic_plateau", "linear_plateau"]


@dataclass
class Plateau:
    """Where a fitted curve becomes flat, by least squares."""

    input: str
    """The input's name."""
    knee: Coefficient
    """The input at which the plateau begins."""
    output: float
    """The output on the plateau, with the controls and fixed effects at their means."""


@dataclass
class ProductionDiagnostics:
    """The fitted production curve."""

    coefficients: list[Coefficient]
    """Least squares: the intercept (unless effects are absorbed), the input, its square, then
    the controls. A plateau curve has c and the knee in place of the input and its square."""
    r_squared: float
    """The share of the output's variance that the fit explains, with any fixed effects."""
    curvature: Coefficient
    """The curve's second derivative, 2β₂: the ratio's denominator. On a quadratic plateau it is 2c,
    below the knee; on a linear one it is c, the change of slope at the knee."""
    probability_concave: float
    """The posterior probability that β₂ or c is negative, so that the optimum is a maximum."""
    input_range: Interval
    """The smallest and largest input in the data."""
    baseline_output: float
    """The fitted output at zero input, with the controls and fixed effects at their means."""
    effective_draws: float | None
    """The sampler's effective sample size."""
    absorbed: dict[str, int] | None = field(default=None, metadata=ADDED)
    """The number of levels of each absorbed column."""
    weighted: bool = field(default=False, metadata=ADDED)
    """Whether the rows have weights."""
    curve: CurveName = field(default="quadratic", metadata=ADDED)
    """The curve that was fitted."""
    plateau: Plateau | None = field(default=None, metadata=ADDED)
    """Null for a quadratic."""


@dataclass(kw_only=True)
class ProductionResult(Result):
    """The optimal input of a production function."""

    model: Literal["quadratic_production"] = "quadratic_production"
    """The model."""
    diagnostics: ProductionDiagnostics
    """The fitted curve."""
