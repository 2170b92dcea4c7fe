"""Each account's orders and holdings as numbers. Those that need attention come first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from melo_engine.models.portfolio import AccountTrades
from melo_service.models.portfolio.reasons import has_traded, reason
from melo_service.report.numerals import ABSENT, money, percentage, quantity
from melo_service.report.tables import Table
from melo_service.report.wording import Label, shorten, shorten_apart, shown_of

MOST_ACCOUNTS, MOST_ROWS = 500, 10_000
"""On the page. An account is shown whole, up to its own most rows, or not at all."""
MOST_ROWS_EACH = 100
MOST_OPEN = 5
"""So few accounts need no folding."""


@dataclass(frozen=True)
class Entry:
    label: Label
    state: str
    """`failed`, `conflict` or nothing."""
    headline: str
    reason: str
    warnings: list[str]
    table: Table | None
    notes: list[str]


@dataclass(frozen=True)
class Accounts:
    shape: ClassVar[str] = "accounts"
    n_unfolded: ClassVar[int] = 20
    """The others are behind one line, so that the rest of the page stays within reach."""
    title: str
    caption: str
    entries: list[Entry]
    are_open: bool


def has_conflict(account: AccountTrades) -> bool:
    return any(warning.code == "limit_conflict" for warning in account.warnings)


def account_list(accounts: Sequence[AccountTrades]) -> Accounts:
    def urgency(place: int) -> tuple[bool, bool, bool, float]:
        account = accounts[place]
        return not account.error, not has_conflict(account), not account.warnings, -account.turnover

    places = sorted(range(len(accounts)), key=urgency)[:MOST_ACCOUNTS]
    names = shorten_apart(accounts[place].name or "" for place in places)
    entries, n_rows = [], 0
    for place in places:
        account = accounts[place]
        entry = _entry(names[account.name or ""] or f"accounts[{place}]", account)
        n_rows += len(entry.table.rows) if entry.table else 0
        if n_rows > MOST_ROWS:
            break
        entries.append(entry)
    caption = (
        "Failures and conflicts come first, and then the highest turnover. Amounts are in money, "
        "and positive for a purchase. Before and after are weights. Assets that an account neither "
        f"holds nor trades are left out. {shown_of(len(entries), len(accounts), 'accounts')}"
    )
    title = "Each account's trades" if accounts[0].orders is None else "Each account's orders"
    return Accounts(title, caption, entries, len(accounts) <= MOST_OPEN)


def _entry(name: str, account: AccountTrades) -> Entry:
    label = Label(name, shorten(account.profile or ""))
    if account.error:
        return Entry(label, "failed", account.error.code, reason(account), [], None, [])
    assets = _assets(account)
    notes = [_figures(account), shown_of(MOST_ROWS_EACH, len(assets), "rows")]
    if kept := account.held_outside:
        names = ", ".join(shorten_apart(kept[:MOST_ROWS_EACH]).values())
        omitted = shown_of(MOST_ROWS_EACH, len(kept), "holdings")
        notes.append(f"Kept, and outside the weights: {names}. {omitted}")
    return Entry(
        label,
        "conflict" if has_conflict(account) else "",
        _headline(account),
        reason(account),
        [warning.message for warning in account.warnings],
        _table(account, assets[:MOST_ROWS_EACH]) if assets else None,
        [note for note in notes if note],
    )


def _headline(account: AccountTrades) -> str:
    if not has_traded(account):
        return ""
    number = sum(map(bool, account.trades.values()))
    things = ("trade" if account.orders is None else "order") + "s" * (number > 1)
    return (
        f"{number:,} {things}, turnover {percentage(account.turnover)}, cost {money(account.cost)}"
    )


def _assets(account: AccountTrades) -> list[str]:
    """Sales, then purchases, then the holdings that stay, each from the largest."""
    trades, weights = account.trades, account.weights
    return sorted(
        (asset for asset, amount in trades.items() if amount or weights.get(asset)),
        key=lambda asset: (
            trades[asset] >= 0,
            trades[asset] == 0,
            -abs(trades[asset] or weights[asset]),
        ),
    )


def _table(account: AccountTrades, assets: list[str]) -> Table:
    def weight(weights: Mapping[str, float] | None, asset: str) -> str:
        return percentage((weights or {}).get(asset))

    orders = {each.asset: f"{each.side} {quantity(each.quantity)}" for each in account.orders or ()}
    cells = [
        {
            "Order": orders.get(asset, ABSENT),
            "Amount": money(account.trades[asset] or None, signed=True),
            "Before": weight(account.weights_before, asset),
            "After": weight(account.weights, asset),
        }
        for asset in assets
    ]
    return Table.of([Label(name) for name in shorten_apart(assets).values()], cells)


def _figures(account: AccountTrades) -> str:
    facts = {
        "cash after": money(account.cash_after),
        "tracking error": percentage(account.tracking_error, 2),
    }
    if risk := account.risk:
        facts |= {
            "volatility": percentage(risk.volatility),
            "value at risk": percentage(risk.value_at_risk),
            "expected shortfall": percentage(risk.expected_shortfall),
            "deepest fall": percentage(risk.max_drawdown),
        }
    known = [f"{name} {text}" for name, text in facts.items() if text != ABSENT]
    return f"{'; '.join(known).capitalize()}." if known else ""
