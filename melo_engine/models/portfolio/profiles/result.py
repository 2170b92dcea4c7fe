"""What a result says of each profile."""

from dataclasses import dataclass

from melo_engine.models.portfolio.risk.result import TargetRisk
from melo_engine.results.warning_codes import ResultWarning


@dataclass
class ProfileResult:
    """One profile's portfolio. Its figures are the whole account's, with the cash in it, and are
    annualised if `periods_per_year` is given."""

    weights: dict[str, float]
    """By asset. With `cash_weight` they sum to 1."""
    cash_weight: float
    """The share in cash, which earns the risk-free rate."""
    expected_return: float
    """By the means that the estimate used, including the risk-free rate."""
    volatility: float
    """The sample's, whatever shrinkage the estimate used."""
    risk: TargetRisk
    """Its losses, and where its variance comes from."""
    warnings: list[ResultWarning]
    """Those that concern this profile. The result's own warnings repeat the graver ones."""
    target_volatility: float | None = None
    """As in the request."""
    is_estimated: bool = True
    """False for `target_weights`."""


@dataclass(slots=True)
class FrontierPoint:
    """One portfolio on the frontier, in the same terms as a profile."""

    volatility: float
    """The sample's."""
    expected_return: float
    """By the means that the estimate used, including the risk-free rate."""
