"""The seconds that checking and rebalancing accounts take."""

from collections.abc import Sequence

from melo_engine.models.portfolio.trading.accounts import Account
from melo_engine.models.portfolio.trading.orders import Orders
from melo_engine.models.portfolio.trading.rule import Trading
from melo_engine.numerics.work import CALL, CELL, MULTIPLICATION


def trading_work(
    accounts: Sequence[Account],
    n_assets: int,
    trading: Trading | None,
    orders: Orders | None,
    has_sums: bool,
) -> float:
    """`has_sums` says whether there are groups or a cap on leverage."""
    count, trading = len(accounts), trading or Trading()
    each = CALL + 40 * n_assets * CELL
    solving = 80 * n_assets * CELL + (100 + n_assets / 2) * n_assets**2 * MULTIPLICATION
    return 100 * CALL + (count + 2) * (each + solving * (3 if orders else 1))
