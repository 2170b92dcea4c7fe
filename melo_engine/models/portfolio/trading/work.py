"""The seconds that checking and rebalancing accounts take."""

from collections.abc import Sequence

from melo_engine.models.portfolio.trading.accounts import ASSET_LISTS, Account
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
    count, cells = len(accounts), n_assets * CELL
    n_groups = len({account.profile for account in accounts})
    seconds = n_groups * (40 * CALL + n_assets * cells) + count * (CALL + 40 * cells)

    # Without costs or a cap on turnover, only an account with rules of its own needs a solver.
    is_free = trading is None or (not trading.cost and trading.max_turnover is None)
    n_solved = sum(map(_has_rules, accounts)) if is_free else count
    each = 60 * cells + (100 + n_assets / 10) * n_assets**2 * MULTIPLICATION
    setup = 50 * CALL + 4 * n_assets**3 * MULTIPLICATION
    if has_sums:
        # Some accounts then need linear programs, whose size hardly grows with the assets.
        setup, each = setup + 250 * CALL, each + 5 * CALL
    solving = min(n_groups, n_solved) * setup + n_solved * each
    if orders is None:
        return seconds + solving
    # The program and the rounding are repeated until nothing changes.
    rounding = n_groups * (300 + 6 * n_assets) * CALL + count * (CALL + 250 * cells)
    return seconds + 2 * solving + rounding


def _has_rules(account: Account) -> bool:
    has_lists = any(getattr(account, field) for field in ASSET_LISTS)
    return has_lists or account.bounds is not None or account.mode != "rebalance"
