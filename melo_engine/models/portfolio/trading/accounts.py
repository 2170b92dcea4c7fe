"""Accounts as the caller gives them, checked and laid out by asset."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from melo_engine.common.errors import InputError, did_you_mean, quote, quote_all
from melo_engine.common.fields import (
    AlsoInPython,
    DataByName,
    Datum,
    Name,
)
from melo_engine.numerics.arrays import Floats, finite_array, require_distinct

MOST_LEVERAGE = 1e4
"""Beyond this, rounding in the held weights would show in the limits."""


@dataclass(frozen=True)
class Account:
    """What one account holds, in money: `Account({"SPY": 6000, "TLT": 3000}, cash=1000)`."""

    holdings: DataByName
    """`{asset: value}`, negative if short. An asset that is left out is not held."""
    cash: Datum = 0.0
    """Money to invest or, if negative, to raise."""
    name: Annotated[Name, AlsoInPython(lambda name: isinstance(name, Hashable))] | None = None
    """Returned with its trades."""


@dataclass(frozen=True)
class Holdings:
    """Every account's positions."""

    names: list[str | None]
    money: Floats
    """In shape (accounts, assets)."""
    values: Floats
    """Each account's positions plus its cash."""

    @classmethod
    def of(cls, accounts: Sequence[Account], assets: Sequence[str]) -> "Holdings":
        index = {asset: position for position, asset in enumerate(assets)}
        money, cash = np.zeros((len(accounts), len(assets))), np.zeros(len(accounts))
        for number, account in enumerate(accounts):
            label = _label(number, account)
            positions = _positions(account, index, label)
            amounts = finite_array([*account.holdings.values(), account.cash], label)
            if amounts.ndim != 1:
                raise InputError("not_numeric", f"{label} must have one number for each holding.")
            money[number, positions], cash[number] = amounts[:-1], amounts[-1]
        values, gross = money.sum(axis=1) + cash, np.abs(money).sum(axis=1)
        if (worthless := np.flatnonzero(values <= gross / MOST_LEVERAGE)).size:
            first = int(worthless[0])
            raise _worthless(_label(first, accounts[first]), values[first], gross[first])
        return cls([account.name for account in accounts], money, values)

    @property
    def weights(self) -> Floats:
        return self.money / self.values[:, None]


def _label(number: int, account: Account) -> str:
    return f"accounts[{number}]" + (f" ({quote(account.name)})" if account.name else "")


def _positions(account: Account, index: Mapping[str, int], label: str) -> list[int]:
    if not isinstance(account.holdings, Mapping):
        raise InputError("invalid_request", f"{label} must give `holdings` as {{asset: money}}.")
    names = list(map(str, account.holdings))
    require_distinct(names, f"List it once in {label}.")
    try:
        return [index[name] for name in names]
    except KeyError:
        unknown = [name for name in names if name not in index]
        raise InputError(
            "unknown_column",
            f"{label} holds {quote_all(unknown)}, which is not among the assets "
            f"({quote_all(index)}).{did_you_mean(unknown[0], index)} Add its history to the data "
            "and the assets; or leave it out of `holdings`, and add its value to `cash` if it is "
            "to be sold.",
        ) from None


def _worthless(label: str, value: float, gross: float) -> InputError:
    worth = f"{value:g}"
    if value > 0:
        worth += f", under 1/{MOST_LEVERAGE:,.0f} of its positions of {gross:g}"
    return InputError(
        "invalid_request",
        f"{label} is worth nothing to invest: its holdings and cash sum to {worth}. Give it "
        "holdings or cash, in money, or leave it out.",
    )
