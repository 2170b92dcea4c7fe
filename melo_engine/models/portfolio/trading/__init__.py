"""Trading from what accounts hold toward the target weights."""

from melo_engine.models.portfolio.trading.accounts import Account, Holdings
from melo_engine.models.portfolio.trading.rebalance import AccountTrades, rebalance
from melo_engine.models.portfolio.trading.rule import TradeRule, Trading
from melo_engine.models.portfolio.trading.solve import trade, trading_work

__all__ = [
    "Account",
    "AccountTrades",
    "Holdings",
    "TradeRule",
    "Trading",
    "rebalance",
    "trade",
    "trading_work",
]
