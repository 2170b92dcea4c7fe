"""From accounts as the caller gives them to arrays by asset."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from melo_engine.common.errors import InputError, did_you_mean, quote_all
from melo_engine.common.fields import LARGEST_VALUE
from melo_engine.models.portfolio.constraints.feasible_set import Bounds
from melo_engine.models.portfolio.trading.accounts import ASSET_LISTS, Account, OutsideAssets
from melo_engine.models.portfolio.trading.constraints import Box
from melo_engine.models.portfolio.trading.orders import PriceList
from melo_engine.models.portfolio.trading.positions import MOST_LEVERAGE, Positions
from melo_engine.models.portfolio.trading.rule import TradeRule
from melo_engine.numerics.arrays import Mask, chosen

MOST_HINTS = 100
"""Each takes a search among the assets, and every account may be faulty."""


class Outside(NamedTuple):
    """One account's holdings that are not among the assets."""

    trades: dict[str, float]
    """Money, for those that are traded."""
    quantities: dict[str, float]
    """Shares, where there are orders."""
    kept: list[str]


class AccountReader:
    """Its errors continue a sentence that starts with the account's name."""

    def __init__(
        self,
        count: int,
        assets: Sequence[str],
        rule: TradeRule,
        outside_assets: OutsideAssets,
        price_list: PriceList | None,
    ) -> None:
        self.assets, self.rule, self.price_list = list(assets), rule, price_list
        self.index = {asset: place for place, asset in enumerate(assets)}
        self.outside_assets, self.shape = outside_assets, (count, len(assets))
        self.amounts, self.in_shares = np.zeros(self.shape), np.zeros(count, dtype=bool)
        self.cash, self.reserves, self.outside_cost = np.zeros((3, count))
        self.flow, self.liquidates = np.full(count, np.nan), np.zeros(count, dtype=bool)
        self.outside: dict[int, Outside] = {}
        self.listed: dict[str, Mask] = {}
        self.own_bounds: Box | None = None
        self.hints: dict[str, str] = {}

    def read(self, number: int, account: Account) -> None:
        outside = self._read_holdings(number, account)
        for field in ASSET_LISTS:
            if names := getattr(account, field):
                self._read_list(number, field, names, outside)
        if account.bounds:
            self._read_bounds(number, account.bounds)
        if not (reserve := account.cash_reserve) >= 0:
            raise InputError("invalid_request", "must have a `cash_reserve` of 0 or more.")
        if account.mode == "liquidate":
            self.liquidates[number], reserve = True, 0.0
        elif reserve > account.cash >= 0 and not outside and not self.amounts[number].any():
            reserve = account.cash
        cash = account.cash - reserve
        if account.mode == "cash_flow":
            self.flow[number] = np.sign(cash)
        if outside:
            found = self.outside[number] = self._dispose_of(number, account, outside, cash)
            cash -= sum(found.trades.values())
            for name, money in found.trades.items():
                self.outside_cost[number] += abs(money) * self.rule.outside_cost(name)
        self.cash[number], self.reserves[number] = cash, reserve

    def positions(self) -> Positions:
        money, in_shares = self.amounts, self.in_shares[:, None]
        if self.price_list:
            money = np.where(in_shares, money * self.price_list.prices, money)
        return Positions(
            money,
            np.where(in_shares, self.amounts, np.nan),
            self.cash,
            self.outside_cost,
            self.flow,
            self.liquidates,
            self.own_bounds,
            self.listed,
        )

    def _read_holdings(self, number: int, account: Account) -> dict[str, float]:
        """Returns those that are not among the assets."""
        amounts = account.holdings or {}
        if account.shares is not None:
            if amounts:
                raise InputError("invalid_request", "has both `holdings` and `shares`. Give one.")
            if self.price_list is None:
                raise InputError("invalid_request", "has `shares`, which need `orders.prices`.")
            amounts, self.in_shares[number] = account.shares, True
        if list(amounts) == self.assets:
            self.amounts[number] = list(amounts.values())
            return {}
        outside = {}
        if not amounts.keys() <= self.index.keys():
            named = {str(name): amount for name, amount in amounts.items()}
            if len(named) < len(amounts):
                raise InputError("duplicate_role", "lists a holding twice. List it once.")
            amounts = {name: amount for name, amount in named.items() if name in self.index}
            outside = {name: float(named[name]) for name in named if name not in self.index}
        if outside and self.outside_assets == "refuse":
            raise self._unknown(
                "holds",
                list(outside),
                " Add its history to the data and the assets; or set `outside_assets` to 'sell' "
                "or 'hold'; or leave it out.",
            )
        self.amounts[number, [self.index[name] for name in amounts]] = list(amounts.values())
        return outside

    def _read_list(
        self, number: int, field: str, names: Iterable[str], outside: Mapping[str, float]
    ) -> None:
        if field not in self.listed:
            self.listed[field] = np.zeros(self.shape, dtype=bool)
        for name in map(str, names):
            if name in self.index:
                self.listed[field][number, self.index[name]] = True
            elif name not in outside and not self._has_price(name):
                # A misspelt name would leave the asset that was meant free to trade.
                raise self._unknown(
                    f"has in `{field}`", [name], " Nor is it held or in `orders.prices`."
                )

    def _read_bounds(self, number: int, bounds: Bounds) -> None:
        if self.own_bounds is None:
            self.own_bounds = Box(np.full(self.shape, -math.inf), np.full(self.shape, math.inf))
        lower, upper = self.own_bounds.lower[number], self.own_bounds.upper[number]
        for row, bound in ((lower, bounds.lower), (upper, bounds.upper)):
            if isinstance(bound, int | float):
                row[:] = bound
            elif bound is not None:
                for name, limit in bound.items():
                    if str(name) not in self.index:
                        raise self._unknown("has in `bounds`", [str(name)])
                    row[self.index[str(name)]] = limit
        is_empty = np.maximum(lower, -MOST_LEVERAGE) > np.minimum(upper, MOST_LEVERAGE)
        if np.count_nonzero(is_empty):
            raise InputError(
                "infeasible_limits",
                f"has `bounds` that no weight of {quote_all(chosen(self.assets, is_empty))} can "
                "meet. A bound is a fraction, and the lower is at most the upper.",
            )

    def _dispose_of(
        self, number: int, account: Account, amounts: Mapping[str, float], cash: float
    ) -> Outside:
        found, flow = Outside({}, {}, []), self.flow[number]
        # What a withdrawal sold beyond its need would be invested the next day, as a deposit.
        needed = -cash if flow < 0 else math.inf
        lists = [(forbids, getattr(account, field)) for field, forbids in ASSET_LISTS.items()]
        unsellable = {str(name) for forbids, names in lists if forbids.sales for name in names}
        unbuyable = {str(name) for forbids, names in lists if forbids.purchases for name in names}
        for name, amount in amounts.items():
            if not abs(amount) < LARGEST_VALUE:
                raise InputError("not_finite", "has a gap or an infinite value in its holdings.")
            is_forbidden = flow * amount >= 0 or name in (unsellable if amount > 0 else unbuyable)
            if not amount:
                continue
            if self.outside_assets == "hold" or is_forbidden or needed <= 0:
                found.kept.append(name)
            else:
                needed = self._sell(found, name, amount, self.in_shares[number], needed)
        return found

    def _sell(
        self, found: Outside, name: str, amount: float, in_shares: bool, needed: float
    ) -> float:
        """All of the holding, or enough to raise what is needed. Returns what is still needed."""
        if (price_list := self.price_list) is None:
            found.trades[name] = -min(amount, needed)
            found.kept.extend([name] if needed < amount else [])
            return needed - amount
        if not self._has_price(name):
            raise InputError(
                "invalid_request",
                f"is to sell {quote_all([name])}, which has no price in `orders.prices`.",
            )
        price, after_cost = price_list.by_name[name], 1 - self.rule.outside_cost(name)
        shares, money = (amount, amount * price) if in_shares else (amount / price, amount)
        if (
            money * after_cost > needed
            and (enough := price_list.shares_worth(name, needed / after_cost)) < shares
        ):
            shares, money = enough, enough * price
            found.kept.append(name)
            needed = 0
        found.trades[name], found.quantities[name] = -money, -shares
        return needed - money * after_cost

    def _has_price(self, name: str) -> bool:
        return self.price_list is not None and name in self.price_list.by_name

    def _unknown(self, verb: str, names: list[str], remedy: str = "") -> InputError:
        if names[0] not in self.hints and len(self.hints) < MOST_HINTS:
            self.hints[names[0]] = did_you_mean(names[0], self.assets)
        return InputError(
            "unknown_column",
            f"{verb} {quote_all(names)}, which is not among the assets "
            f"({quote_all(self.assets)}).{self.hints.get(names[0], '')}{remedy}",
        )
