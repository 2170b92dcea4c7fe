"""A result's orders as a CSV file, which a program or a spreadsheet can read."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path

from melo_engine import PortfolioResult, Result
from melo_engine.common import quote_all
from melo_engine.models.portfolio import AccountTrades
from melo_service.problems import Problem
from melo_service.schemas.common import ModelRequest

COLUMNS = ("account_index", "account", "asset", "side", "quantity", "notional")
FORMULA = re.compile(r"'*(\s*[=+\-@＝＋－＠]|[\t\r\n])")
"""A spreadsheet would run such a cell. Apostrophes before it count, so the escape can be undone."""
MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
CONVERTED = re.compile(
    rf"0\d+|\d{{12,}}|[\d.]+e[+-]?\d+|\d*\.\d*0|\d+[-/:]\d+([-/:]\d+)?|({MONTH})[- ]?\d+", re.I
)
"""A spreadsheet may show these otherwise: 0050 as 50, 1E5 as 100000, or MAR1 as a date."""


def check_orders_file(path: str, request: ModelRequest, inputs: Sequence[str | None]) -> None:
    """Before the estimate, which may take long."""
    if not (getattr(request, "orders", None) and getattr(request, "accounts", None)):
        raise Problem(
            "invalid_request",
            "--orders needs a portfolio request that has `accounts`, and `orders` with today's "
            "`prices`. This one gives no orders.",
        )
    if path == "-" or Path(path).resolve() in {Path(each).resolve() for each in inputs if each}:
        raise Problem("invalid_request", "--orders needs the name of a file that is not an input.")


def write_orders(path: str, result: Result) -> list[str]:
    """Returns what the user must know before the file goes to a broker."""
    assert isinstance(result, PortfolioResult) and result.accounts
    text = io.StringIO()
    text.write(",".join(COLUMNS) + "\r\n")
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(_rows(result.accounts))
    content = text.getvalue()
    try:
        # Excel reads UTF-8 only after a byte order mark, which other readers are better without.
        Path(path).write_bytes(content.encode("ascii" if content.isascii() else "utf-8-sig"))
    except OSError as error:
        raise Problem("invalid_request", f"Cannot write {path}: {error.strerror}.") from None
    return list(_notes(path, result, result.accounts))


def _rows(accounts: Sequence[AccountTrades]) -> Iterator[list[object]]:
    for index, account in enumerate(accounts):
        name = _as_text(account.name or "")
        for order in account.orders or ():
            amounts = _plain(order.quantity), _plain(order.notional)
            yield [index, name, _as_text(order.asset), order.side, *amounts]


def _as_text(name: str) -> str:
    return f"'{name}" if FORMULA.match(name) else name


class _PlainNumber(Decimal):
    def __str__(self) -> str:
        return f"{self:f}"


def _plain(value: float) -> Decimal:
    """With no exponent, and without the last digit, in which 3 × 0.1 is not 0.3."""
    return _PlainNumber(f"{value:.15g}")


def _notes(path: str, result: Result, accounts: Sequence[AccountTrades]) -> Iterator[str]:
    trading = [account for account in accounts if account.orders]
    orders = [order for account in trading for order in account.orders or ()]
    yield f"Orders in {path}: {len(orders):,}, for {len(trading):,} of {len(accounts):,} accounts."
    for account in accounts:
        if account.error:
            yield f"No orders for {account.error.detail} [{account.error.code}]"
    if warned := sum(bool(account.warnings) for account in accounts):
        yield f"Accounts with warnings, which the file does not show: {warned:,}."
    for warning in result.warnings:
        if warning.severity == "critical":
            yield f"Don't send the orders before you check this: {warning.message} [{warning.code}]"
    names = dict.fromkeys([*(each.name or "" for each in trading), *(o.asset for o in orders)])
    if escaped := list(filter(FORMULA.match, names)):
        yield f"An apostrophe keeps a spreadsheet from running {quote_all(escaped)} as a formula."
    if converted := list(filter(CONVERTED.fullmatch, names)):
        yield (
            f"A spreadsheet may take {quote_all(converted)} for a number or a date. Import the "
            "columns `account` and `asset` as text."
        )
