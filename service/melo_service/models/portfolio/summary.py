"""All the accounts at a glance."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from melo_engine.models.portfolio import AccountTrades
from melo_service.models.portfolio.accounts import has_conflict
from melo_service.models.portfolio.reasons import HINDRANCES, has_traded
from melo_service.report.numerals import money, percentage
from melo_service.report.panels import Panel, Panels, count


def account_summary(accounts: Sequence[AccountTrades], is_annualised: bool) -> Panels:
    served = [account for account in accounts if not account.error]
    n_traded = sum(map(has_traded, served))
    states = {
        "Failed": count(len(accounts) - len(served)),
        "With a conflict between limits": count(sum(map(has_conflict, served))),
        "Trading": count(n_traded),
        "Not trading": count(len(served) - n_traded),
        "In all": count(len(accounts)),
    }
    hindered = Counter(name for account in served for name in account.binding)
    hindrances = {
        HINDRANCES.get(name, name).partition(" ")[2].capitalize() or name: count(number)
        for name, number in hindered.most_common()
    }
    panels = [
        Panel.of("Accounts", states),
        Panel.of("Trading", _totals(served) if served else {}),
        Panel.of("Accounts held back by", hindrances),
    ]
    caption = (
        "Turnover is purchases plus sales, over an account's value. The tracking error is from "
        f"the account's target after trading, {'a year' if is_annualised else 'a period'}."
    )
    return Panels("All the accounts", caption, [panel for panel in panels if panel.facts])


def _totals(served: Sequence[AccountTrades]) -> dict[str, str | None]:
    amounts = [amount for account in served for amount in account.trades.values() if amount]
    errors = [each.tracking_error for each in served if each.tracking_error is not None]
    overdrawn = sum((account.cash_after or 0) < -0.005 for account in served)
    return {
        "Trades" if served[0].orders is None else "Orders": count(len(amounts)),
        "Bought": money(sum(amount for amount in amounts if amount > 0)),
        "Sold": money(-sum(amount for amount in amounts if amount < 0)),
        "Cost": money(sum(account.cost for account in served)),
        "Accounts overdrawn by costs": count(overdrawn or None),
        **_spread("turnover", [account.turnover for account in served], 1),
        **_spread("tracking error", errors, 2),
    }


def _spread(name: str, values: list[float], decimals: int) -> dict[str, str]:
    if len(values) < 2:
        return {name.capitalize(): percentage(value, decimals) for value in values}
    return {
        f"Median {name}": percentage(median(values), decimals),
        f"Highest {name}": percentage(max(values), decimals),
    }
