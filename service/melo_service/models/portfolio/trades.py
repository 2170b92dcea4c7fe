"""The first accounts' trades, as bars from zero."""

from collections.abc import Sequence

from melo_engine.models.portfolio import AccountTrades
from melo_service.report.numerals import figure
from melo_service.report.strips import Series, Strip, Strips, strip
from melo_service.report.wording import Label, shorten, shown_of

MOST_ACCOUNTS, MOST_TRADES = 4, 10


def trades_picture(accounts: Sequence[AccountTrades]) -> Strips:
    shown = accounts[:MOST_ACCOUNTS]
    caption = (
        f"In money, with purchases to the right: each account's {MOST_TRADES} largest at most. "
        f"{shown_of(len(shown), len(accounts), 'accounts')}"
    )
    return Strips("The trades", caption, [_strip(*each) for each in enumerate(shown, start=1)])


def _strip(place: int, account: AccountTrades) -> Strip:
    made = sorted(
        filter(lambda trade: trade[1], account.trades.items()), key=lambda trade: -abs(trade[1])
    )
    series = [
        Series(
            shorten(asset),
            "robust" if money > 0 else "plug-in",
            money,
            [(min(money, 0), max(money, 0))],
        )
        for asset, money in sorted(made[:MOST_TRADES], key=lambda trade: -trade[1])
    ]
    facts = f"turnover {account.turnover:.1%}, cost {figure(account.cost, digits=3)}"
    label = Label(shorten(account.name or f"Account {place}"), facts)
    reach = abs(made[0][1]) if made else 1.0
    return strip(label, [-reach, reach], series or [Series("", "other", remark=_why_none(account))])


def _why_none(account: AccountTrades) -> str:
    if account.error:
        return f"failed: {account.error.code}"
    if account.binding:
        return f"held back by {', '.join(account.binding)}"
    return "no trade is worth making"
