"""A walk forward through the caller's own history, with the request's own settings."""

from melo_engine.models.portfolio.backtest.plan import Backtest, backtest_work, check_backtest
from melo_engine.models.portfolio.backtest.result import STRATEGIES, BacktestResult, StrategyResult
from melo_engine.models.portfolio.backtest.run import run_backtest

__all__ = [
    "STRATEGIES",
    "Backtest",
    "BacktestResult",
    "StrategyResult",
    "backtest_work",
    "check_backtest",
    "run_backtest",
]
