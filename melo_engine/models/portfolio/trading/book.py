"""All the accounts of a request, checked. A fault belongs to its account alone."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from melo_engine.common.errors import InputError, did_you_mean, quote, quote_all
from melo_engine.common.fields import LARGEST_VALUE
from melo_engine.models.portfolio.constraints.feasible_set import FeasibleSet
from melo_engine.models.portfolio.trading.account_reader import AccountReader, Outside
from melo_engine.models.portfolio.trading.accounts import Account, AccountErrors, OutsideAssets
from melo_engine.models.portfolio.trading.mandates import TargetPortfolio
from melo_engine.models.portfolio.trading.orders import PriceList
from melo_engine.models.portfolio.trading.positions import MOST_LEVERAGE, Positions
from melo_engine.models.portfolio.trading.rule import TradeRule
from melo_engine.numerics.arrays import Floats, Integers

MOST_NAMED = 20
"""Of the faulty accounts, in a refusal."""
SHORTFALL = 1e-9
"""A withdrawal may pass what can be raised by this share of the holdings, for rounding."""


class AccountGroup(NamedTuple):
    """Accounts that aim at the same portfolio."""

    numbers: Integers
    profile: str | None
    closes: bool
    """Whether they sell all that they may."""


@dataclass(frozen=True)
class Book:
    accounts: Sequence[Account]
    assets: list[str]
    rule: TradeRule
    price_list: PriceList | None
    account_errors: AccountErrors
    positions: Positions
    reserves: Floats
    outside: Mapping[int, Outside]
    """By the account's number, where it has holdings that are not among the assets."""
    faults: dict[int, InputError]
    """By the account's number."""

    @classmethod
    def of(
        cls,
        accounts: Sequence[Account],
        assets: Sequence[str],
        limits_by_profile: Mapping[str | None, FeasibleSet | None],
        rule: TradeRule,
        outside_assets: OutsideAssets = "refuse",
        account_errors: AccountErrors = "refuse",
        price_list: PriceList | None = None,
    ) -> "Book":
        """The profile None stands for the result's own weights."""
        reader = AccountReader(len(accounts), assets, rule, outside_assets, price_list)
        faults = {}
        for number, account in enumerate(accounts):
            try:
                if account.profile not in limits_by_profile:
                    raise _unknown_profile(account, limits_by_profile)
                reader.read(number, account)
            except InputError as fault:
                faults[number] = fault
        found = reader.positions(), reader.reserves, reader.outside, faults
        book = cls(accounts, list(assets), rule, price_list, account_errors, *found)
        book._check_amounts()
        book._check_withdrawals(limits_by_profile)
        book.refuse(faults)
        return book

    @property
    def profiles(self) -> set[str | None]:
        """Those that some account follows."""
        return {account.profile for account in self.accounts}

    def groups(self) -> Iterator[AccountGroup]:
        """Of the accounts that have no fault."""
        members: dict[tuple[str | None, bool], list[int]] = {}
        closes = (self.positions.is_emptied | self.positions.liquidates).tolist()
        for number, account in enumerate(self.accounts):
            if number not in self.faults:
                members.setdefault((account.profile, closes[number]), []).append(number)
        return (AccountGroup(np.array(numbers), *key) for key, numbers in members.items())

    def detail(self, number: int, fault: InputError) -> str:
        name = self.accounts[number].name
        return f"accounts[{number}]" + (f" ({quote(name)})" if name else "") + f" {fault}"

    def refuse(self, faults: Mapping[int, InputError]) -> None:
        """Raise for these accounts, unless each is to fail alone."""
        if not faults or self.account_errors == "report":
            return
        numbers = sorted(faults)
        message = " ".join(self.detail(number, faults[number]) for number in numbers[:MOST_NAMED])
        if len(numbers) > 1:
            which = f", of which these are the first {MOST_NAMED}" * (len(numbers) > MOST_NAMED)
            message = f"{len(numbers):,} accounts are faulty{which}. {message}"
        if len(numbers) < len(self.accounts):
            message += " With account_errors 'report', the other accounts get their trades."
        raise InputError(faults[numbers[0]].code, message)

    @np.errstate(all="ignore")
    def _check_amounts(self) -> None:
        positions = self.positions
        worth, gross, cash = positions.worth, positions.gross, positions.cash
        is_finite = gross + np.abs(cash) < LARGEST_VALUE
        is_withdrawn = (gross == 0) | ((cash < 0) & (worth <= (worth - cash) / MOST_LEVERAGE))
        is_faulty = positions.is_emptied & ~(is_withdrawn | positions.liquidates)
        is_faulty |= ~is_finite | (worth < -SHORTFALL * gross)
        for number in is_faulty.nonzero()[0].tolist():
            fault = _worthless(worth[number], gross[number], self.reserves[number])
            self.faults.setdefault(number, fault if is_finite[number] else _not_finite())

    def _check_withdrawals(
        self, limits_by_profile: Mapping[str | None, FeasibleSet | None]
    ) -> None:
        if not np.count_nonzero(self.positions.cash < 0):
            return
        for numbers, profile, closes in list(self.groups()):
            positions = self.positions[numbers]
            # Which sales are permitted does not depend on the target's weights.
            anywhere = TargetPortfolio(np.zeros(len(self.assets)), limits_by_profile[profile])
            target = replace(anywhere, cash_weight=float(closes))
            mandates = positions.mandates(target, math.inf)
            owed = mandates.permitted.lower.sum(axis=1) - mandates.affordable
            for place in np.flatnonzero(owed > SHORTFALL).tolist():
                self.faults[int(numbers[place])] = cannot_raise(
                    owed[place] * positions.values[place]
                )


def cannot_raise(shortfall: float) -> InputError:
    return InputError(
        "infeasible_limits",
        f"cannot raise the cash that it needs: with all sold that its restrictions permit, "
        f"{shortfall:,.6g} is still owed. Withdraw or reserve less, or lift a restriction.",
    )


def _unknown_profile(account: Account, profiles: Mapping[str | None, object]) -> InputError:
    names = [name for name in profiles if name is not None]
    known = f"`profiles` has {quote_all(names)}" if names else "the request has no `profiles`"
    return InputError(
        "invalid_request",
        f"follows the profile {quote(account.profile)}, but {known}."
        f"{did_you_mean(str(account.profile), names)}",
    )


def _not_finite() -> InputError:
    return InputError(
        "not_finite", f"has a gap, an infinite value or one near ±{LARGEST_VALUE:g} or beyond."
    )


def _worthless(value: float, gross: float, reserve: float) -> InputError:
    worth = f"{value:g}"
    if value > 0:
        worth += f", under 1/{MOST_LEVERAGE:,.0f} of its positions of {gross:g}"
    return InputError(
        "invalid_request",
        f"is worth nothing to invest: its holdings and cash{', less its reserve,' * bool(reserve)} "
        f"sum to {worth}. No more can be withdrawn or reserved than an account holds.",
    )
