"""The product's own backtest, run on real histories under several settings."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from melo_engine import Backtest, Bounds, Trading, estimate_portfolio
from melo_engine.models.portfolio.backtest import BacktestResult
from studies.histories import DAILY_STOCKS, MONTHS, History, histories

COST = 0.002
ALL_THE_WAY = 1e6
"""A risk aversion and a holding time at which every trade is worth its cost."""
LONG_ONLY, LEVERAGED, UNLIMITED = "Long-only", "Gross leverage 2", "No limits"
LIMITS: dict[str, dict[str, Any]] = {
    LONG_ONLY: {"bounds": Bounds(lower=0)},
    LEVERAGED: {"max_gross_leverage": 2},
    UNLIMITED: {},
}
PLAIN: dict[str, Any] = {
    "trading": Trading(cost=COST, holding_periods=ALL_THE_WAY, risk_aversion=ALL_THE_WAY)
}
ADVISED: dict[str, Any] = {
    "shrinkage": "ledoit_wolf",
    "mean_shrinkage": "hierarchical",
    "trading": Trading(cost=COST),
}
BAYES_STEIN = ADVISED | {"mean_shrinkage": "bayes_stein"}


@dataclass(frozen=True)
class Comparison:
    """Three backtests of one history, window and kind of limit."""

    history: str
    window: int
    limits: str
    plain: BacktestResult
    advised: BacktestResult
    bayes_stein: BacktestResult


def cases(data: Path | None) -> list[tuple[History, int, str]]:
    """The stocks count once, by the month."""
    return [
        (history, window, limits)
        for history in histories(data)
        if history.title != DAILY_STOCKS
        for window in history.windows
        for limits in LIMITS
    ]


def compare(history: History, window: int, limits: str) -> Comparison:
    def backtest(settings: dict[str, Any]) -> BacktestResult:
        result = estimate_portfolio(
            history.returns,
            risk_free_per_period=history.risk_free,
            periods_per_year=history.periods_per_year,
            backtest=Backtest(window, step=history.periods_per_year // MONTHS),
            **LIMITS[limits],
            **settings,
        )
        assert result.backtest is not None
        return result.backtest

    return Comparison(history.title, window, limits, *map(backtest, (PLAIN, ADVISED, BAYES_STEIN)))
