"""What a result says of each account."""

from dataclasses import dataclass, field
from typing import Literal

from melo_engine.models.portfolio.risk.result import RiskFigures
from melo_engine.results.added import ADDED
from melo_engine.results.warning_codes import ResultWarning


@dataclass(slots=True)
class Order:
    """One order for a broker."""

    asset: str
    """What to trade."""
    side: Literal["buy", "sell"]
    """Which way."""
    quantity: float
    """The number of shares: whole lots, or all of a position that is closed. It is positive."""
    notional: float
    """The quantity times the request's price."""


@dataclass(slots=True)
class AccountError:
    """Why an account has no trades."""

    code: str
    """The code with which a request would be refused."""
    detail: str
    """The cause, and what to do."""


@dataclass
class AccountTrades:
    """One account's trades toward its target.

    Weights and turnover are shares of the account's value before costs: its holdings and cash,
    less its reserve and any outside holdings that it keeps. For an account that is withdrawn in
    full, they are shares of its holdings.
    """

    name: str | None
    """As in the request."""
    weights: dict[str, float]
    """The weights after trading. What they leave of one is cash."""
    trades: dict[str, float]
    """Money by asset, positive to buy, and exactly 0 for no trade. Outside holdings that are sold
    come last."""
    turnover: float
    """Purchases plus sales, as a fraction of the account's value."""
    cost: float
    """What the trades cost, in money. Only `orders` leave cash to pay it."""
    tracking_error: float | None
    """The standard deviation, in the sample, of the gap between the returns of these weights and of
    the target. It is annualised if `periods_per_year` is given, and otherwise per period. Null if
    the account failed, or keeps an asset whose history the estimate leaves out."""
    warnings: list[ResultWarning]
    """Those that concern this account alone."""
    status: Literal["ok", "failed"] = field(default="ok", metadata=ADDED)
    """An account fails only under `account_errors: "report"`. It then has no weights or trades."""
    error: AccountError | None = field(default=None, metadata=ADDED)
    """Why it failed."""
    profile: str | None = field(default=None, metadata=ADDED)
    """The profile that it follows. Null for the result's `weights`."""
    weights_before: dict[str, float] | None = field(default=None, metadata=ADDED)
    """The weights before trading."""
    cash_after: float | None = field(default=None, metadata=ADDED)
    """The cash less the trades and their cost. The reserve is part of it."""
    binding: list[str] = field(default_factory=list, metadata=ADDED)
    """The fields of the request that held the account back, out of `locked`, `no_buy`, `no_sell`,
    `mode`, `bounds`, `groups`, `max_gross_leverage`, `max_turnover`, `cash_reserve`, `min_trade`
    and `lot_size`. With none, whatever was not traded was not worth its cost."""
    orders: list[Order] | None = field(default=None, metadata=ADDED)
    """With the request's `orders`: sales first. The trades, weights, turnover and cost are then
    those of these orders."""
    held_outside: list[str] = field(default_factory=list, metadata=ADDED)
    """The holdings that are not among the assets and are kept, in whole or in part."""
    risk: RiskFigures | None = field(default=None, metadata=ADDED)
    """With the request's `risk`: that of the weights after trading. Null if the account failed, or
    keeps an asset that the limits of the request and of every profile exclude."""
