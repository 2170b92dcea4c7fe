"""What all the accounts buy and sell of each asset, as bars from zero."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from melo_engine.models.portfolio import AccountTrades
from melo_service.report.axis import Axis, MoneyAxis
from melo_service.report.numerals import money
from melo_service.report.wording import shorten_apart, shown_of

MOST_ASSETS = 20


@dataclass(frozen=True)
class Flow:
    asset: str
    sold: float
    """Negative."""
    bought: float

    @property
    def description(self) -> str:
        return f"{self.asset}: sold {money(-self.sold)}, bought {money(self.bought)}"


@dataclass(frozen=True)
class Flows:
    shape: ClassVar[str] = "flows"
    title: str
    caption: str
    axis: Axis
    flows: list[Flow]


def trades_picture(accounts: Sequence[AccountTrades]) -> Flows | None:
    totals: defaultdict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for account in accounts:
        for asset, amount in account.trades.items():
            if amount:
                totals[asset][amount > 0] += amount
    if not totals:
        return None
    largest = sorted(totals, key=lambda asset: totals[asset][0] - totals[asset][1])[:MOST_ASSETS]
    largest.sort(key=lambda asset: -sum(totals[asset]))
    omitted = shown_of(len(largest), len(totals), "assets", "most traded")
    return Flows(
        "The trades, by asset",
        f"In money, over all the accounts. {omitted}",
        MoneyAxis.holding([0.0, *(amount for asset in largest for amount in totals[asset])]),
        [Flow(name, *totals[asset]) for asset, name in shorten_apart(largest).items()],
    )
