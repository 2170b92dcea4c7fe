"""What the portfolio model returns."""

from dataclasses import dataclass, field
from typing import Literal

from melo_engine.models.portfolio.backtest.result import BacktestResult
from melo_engine.models.portfolio.profiles.result import FrontierPoint, ProfileResult
from melo_engine.models.portfolio.risk.result import TargetRisk
from melo_engine.models.portfolio.tables import (
    account_tables,
    backtest_table,
    profile_tables,
    risk_tables,
)
from melo_engine.models.portfolio.trading.result import AccountTrades
from melo_engine.results.added import ADDED
from melo_engine.results.display import ShownTable
from melo_engine.results.types import Result


@dataclass
class PortfolioDiagnostics:
    """The MELO portfolio at the estimated moments. Its in-sample performance is optimistic."""

    tangency_share: float
    """The tangency portfolio's share of the blend; the rest is minimum variance. Under limits, 1 is
    the best portfolio within them and 0 the safest, and the path between the two may bend."""
    minimum_variance_weights: dict[str, float]
    """The minimum-variance portfolio, without limits."""
    probability_negative_denominator: float
    """The posterior probability that 1′Σ⁻¹μ < 0, where no unlimited tangency portfolio exists."""
    expected_return: float
    """Including the risk-free rate."""
    volatility: float
    """The standard deviation of the excess return, by the covariance after any shrinkage or prior.
    For a statement, ask for `risk`."""
    sharpe_ratio: float
    """The expected excess return over the volatility."""
    annualised: bool
    """Whether the three figures above are per year, not per period."""
    gross_leverage: float
    """The sum of the absolute weights."""
    at_bound: list[str]
    """Assets held at a bound, or at zero by the limit on leverage. Their standard error is zero;
    their interval is not a point."""
    shrinkage_intensity: float | None
    """Ledoit and Wolf's weight on the shrinkage target."""
    effective_draws: float | None
    """The sampler's effective sample size."""
    mean_shrinkage_intensity: float | None = field(default=None, metadata=ADDED)
    """The weight of `mean_shrinkage` on the common mean."""
    expected_returns: dict[str, float] | None = field(default=None, metadata=ADDED)
    """The mean excess returns that were used, per period, after any prior, shrinkage or views. An
    asset that the limits exclude from the estimate has none."""


@dataclass(kw_only=True)
class PortfolioResult(Result):
    """Portfolio weights that sum to one. The plug-in is the maximum-Sharpe portfolio."""

    model: Literal["portfolio"] = "portfolio"
    """The model."""
    weights: dict[str, float]
    """The estimates by asset."""
    diagnostics: PortfolioDiagnostics
    """The blend, and the portfolio's performance in the sample."""
    accounts: list[AccountTrades] | None = field(default=None, metadata=ADDED)
    """Each account's trades, in the request's order."""
    backtest: BacktestResult | None = field(default=None, metadata=ADDED)
    """How the request's settings would have done on its own data."""
    profiles: dict[str, ProfileResult] | None = field(default=None, metadata=ADDED)
    """The request's profiles, by name."""
    risk: TargetRisk | None = field(default=None, metadata=ADDED)
    """The risk of `weights`, if the request asks for it."""
    frontier: list[FrontierPoint] | None = field(default=None, metadata=ADDED)
    """With `profiles`: what a target volatility gets within the request's limits. The first point
    is cash, the second is the MELO portfolio, and the rest go up the efficient frontier as far as
    the profiles do. With over 50 assets it is null, unless a profile went up that frontier."""

    def _tables(self) -> list[ShownTable]:
        tables = super()._tables() + profile_tables(self.profiles or {})
        tables += risk_tables(self.risk, self.profiles or {}, self.diagnostics.annualised)
        tables += account_tables(self.accounts or [])
        return [*tables, backtest_table(self.backtest)] if self.backtest else tables
