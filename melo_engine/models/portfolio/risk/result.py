"""What a result says of a portfolio's risk."""

from dataclasses import dataclass


@dataclass(slots=True)
class RiskFigures:
    """The risk of holding these weights throughout the sample, with any cash at the risk-free rate.

    Losses are positive fractions, and zero where even the bad periods gain. With `moments`, the
    figures are those of normal returns.
    """

    volatility: float
    """The standard deviation of the excess return. It is annualised if `periods_per_year` is
    given, and otherwise per period."""
    value_at_risk: float
    """The quantile of one period's loss at the request's `risk.level`."""
    expected_shortfall: float
    """The mean loss of the periods that lose at least the value at risk."""
    max_drawdown: float | None
    """The deepest fall from a peak, when the weights are restored each period. Null with
    `moments`."""
    n_periods: int | None
    """The periods behind the three losses: those in which every holding has a return. Null with
    `moments`."""


@dataclass(slots=True)
class TargetRisk(RiskFigures):
    """The risk of the result's weights, or of a profile's."""

    level: float
    """The level of the value at risk and of the expected shortfall."""
    contributions: dict[str, float]
    """Each asset's share of the variance. The shares sum to 1, and a hedge's is negative."""
    cross_validated_volatility: float | None = None
    """Weights that were fitted to the sample look too calm in it. This is their volatility on ten
    blocks of periods, each of which was left out of the estimate in turn. Null for
    `target_weights`, with `moments`, where a block can't be left out, and where neither `risk` nor
    a target volatility was asked for."""
