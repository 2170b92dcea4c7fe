"""Why an account traded no more than it did, in words."""

from melo_engine.models.portfolio import AccountTrades

HINDRANCES = {
    "locked": "its locked holdings",
    "no_buy": "its no-buy list",
    "no_sell": "its no-sell list",
    "mode": "its mode",
    "bounds": "the bounds on weights",
    "groups": "the limits on groups",
    "max_gross_leverage": "the cap on leverage",
    "max_turnover": "the cap on turnover",
    "cash_reserve": "its cash reserve",
    "min_trade": "the minimum trade",
    "lot_size": "the lot size",
}
"""By the names that `binding` has."""
AT_TARGET = 1e-7
"""A tracking error that is only rounding."""


def has_traded(account: AccountTrades) -> bool:
    return any(account.trades.values())


def reason(account: AccountTrades) -> str:
    if account.error:
        return account.error.detail
    if has_traded(account):
        return f"Held back by {_listed(account.binding)}." if account.binding else ""
    return f"No trade: {_why_none(account)}."


def _why_none(account: AccountTrades) -> str:
    if account.weights_before is None:
        return "the release that made this result did not record why"
    # A reserve is in `binding` wherever there is one, so alone it explains nothing.
    if set(account.binding) - {"cash_reserve"}:
        return f"it is held back by {_listed(account.binding)}"
    aside = ", once its cash reserve is set aside" if account.binding else ""
    if not any(account.weights.values()) and (account.binding or not account.cash_after):
        return f"it has nothing to invest{aside}"
    if account.tracking_error is not None and account.tracking_error < AT_TARGET:
        return f"it is at its target{aside}"
    return f"none is worth its cost{aside}"


def _listed(binding: list[str]) -> str:
    *others, last = (HINDRANCES.get(name, name) for name in binding)
    return f"{', '.join(others)} and {last}" if others else last
