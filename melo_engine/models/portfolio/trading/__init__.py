"""Trading from what accounts hold toward their targets.

`book` checks the accounts and groups them by target. Each group's `mandates` become a `program`
once their `conflicts` are resolved; `solve` finds its optimum, and `rounding` the orders.
"""

from melo_engine.models.portfolio.trading.accounts import Account
from melo_engine.models.portfolio.trading.book import Book
from melo_engine.models.portfolio.trading.mandates import TargetPortfolio
from melo_engine.models.portfolio.trading.orders import Orders, PriceList
from melo_engine.models.portfolio.trading.rebalance import Covariances, rebalance
from melo_engine.models.portfolio.trading.result import AccountTrades, Order
from melo_engine.models.portfolio.trading.rule import TradeRule, Trading
from melo_engine.models.portfolio.trading.solve import trade
from melo_engine.models.portfolio.trading.warnings import account_warnings
from melo_engine.models.portfolio.trading.work import trading_work

__all__ = [
    "Account",
    "AccountTrades",
    "Book",
    "Covariances",
    "Order",
    "Orders",
    "PriceList",
    "TargetPortfolio",
    "TradeRule",
    "Trading",
    "account_warnings",
    "rebalance",
    "trade",
    "trading_work",
]
