"""The caller's prices and lots, and the orders that they permit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from melo_engine.common.errors import InputError, did_you_mean, quote_all
from melo_engine.common.fields import NonNegative, Range
from melo_engine.models.portfolio.trading.constraints import Box
from melo_engine.models.portfolio.trading.positions import Positions
from melo_engine.numerics.arrays import Floats, Integers, Mask, require_distinct

Price = Annotated[float, Range(ge=1e-12, le=1e12)]
LotSize = Annotated[float, Range(ge=1e-9, le=1e9)]
WHOLE = 1e-13
"""A number of lots that is this near to a whole one, as a share of the position, is whole."""
NEARLY = 1e-6
"""Of a lot."""
DECIMALS = 12
"""Of a quantity, so that three lots of 0.1 are 0.3."""


@dataclass(frozen=True)
class Orders:
    """How trades become orders: `Orders({"SPY": 590.2, "TLT": 88.1}, min_trade=25)`."""

    prices: Mapping[str, Price]
    """`{asset: price}` for every asset, and for outside holdings that are sold: today's prices,
    not adjusted ones."""
    lot_size: LotSize | Mapping[str, LotSize] = 1.0
    """Orders are multiples of this many shares: one number, which may be a fraction, or
    `{asset: number}`, where an asset that is left out has 1."""
    min_trade: NonNegative = 0.0
    """The least money in an order, unless it closes a position or a withdrawal needs it."""


@dataclass(frozen=True)
class PriceList:
    """`Orders`, checked against the assets."""

    by_name: Mapping[str, float]
    prices: Floats
    lot_sizes: Floats
    min_trade: float
    given_lot_size: float | Mapping[str, float]

    @classmethod
    def of(cls, orders: Orders, assets: Sequence[str]) -> "PriceList":
        by_name = _by_name(orders.prices, "orders.prices")
        if missing := [asset for asset in assets if asset not in by_name]:
            raise InputError(
                "invalid_request",
                f"orders.prices has no price for {quote_all(missing)}."
                f"{did_you_mean(missing[0], by_name.keys() - set(assets))} Every asset needs one.",
            )
        if isinstance(sizes := orders.lot_size, Mapping):
            sizes = _by_name(sizes, "orders.lot_size")
            if unknown := [name for name in sizes if name not in by_name]:
                raise InputError(
                    "unknown_column",
                    f"orders.lot_size names {quote_all(unknown)}, which is not in orders.prices."
                    f"{did_you_mean(unknown[0], by_name)}",
                )
            lot_sizes = np.array([sizes.get(asset, 1.0) for asset in assets])
        else:
            lot_sizes = np.full(len(assets), float(sizes))
        prices = np.array([by_name[asset] for asset in assets])
        return cls(by_name, prices, lot_sizes, float(orders.min_trade), sizes)

    def shares_worth(self, name: str, money: float) -> float:
        """The fewest shares, in whole lots, that are worth that much."""
        sizes = self.given_lot_size
        lot = sizes.get(name, 1.0) if isinstance(sizes, Mapping) else sizes
        return round(float(np.ceil(money / self.by_name[name] / lot * (1 - WHOLE))) * lot, DECIMALS)

    @property
    def lot_values(self) -> Floats:
        return self.prices * self.lot_sizes

    def lots_held(self, positions: Positions) -> Floats:
        lots = positions.money / self.lot_values
        whole = np.rint(lots)
        return np.where(np.abs(lots - whole) <= WHOLE * np.abs(whole), whole, lots)

    def filled(self, positions: Positions, lots: Floats) -> tuple[Floats, Floats]:
        """The money and the shares in these orders. Closing a position leaves exactly nothing."""
        quantities = lots * self.lot_sizes
        quantities = np.where(np.abs(quantities) < 1e3, quantities.round(DECIMALS), quantities)
        closes = lots == -self.lots_held(positions)
        trades = np.where(closes, -positions.money, quantities * self.prices)
        return trades + 0.0, np.where(
            closes & ~np.isnan(positions.shares), -positions.shares, quantities
        )


class Grid(NamedTuple):
    """The orders, in lots, that each account may place in each asset. No order is always one."""

    least_purchase: Floats
    most_purchase: Floats
    least_sale: Floats
    most_sale: Floats
    closing: Floats
    """The order that closes the position, which may be small or odd; 0 if that is not permitted."""

    @classmethod
    def of(
        cls,
        price_list: PriceList,
        positions: Positions,
        permitted: Box,
        min_sales: Floats,
        may_close: Mask,
    ) -> "Grid":
        lot_values, held = price_list.lot_values, price_list.lots_held(positions)
        per_weight, noise = positions.values[:, None] / lot_values, 4 * WHOLE * np.abs(held)

        def side(room: Floats, least_money: Floats | float) -> tuple[Floats, Floats]:
            least = np.maximum(np.ceil(least_money / lot_values * (1 - WHOLE)), np.ones(held.shape))
            most = np.floor(room * per_weight + np.where(room > 0, noise, 0))
            return least, np.where(most >= least, most, 0)

        may_close = may_close & (permitted.lower <= 0) & (permitted.upper >= 0)
        return cls(
            *side(permitted.upper - positions.weights, price_list.min_trade),
            *side(positions.weights - permitted.lower, min_sales[:, None]),
            np.where(may_close, -held, 0),
        )

    def take(self, *index: Integers | slice) -> "Grid":
        return Grid(*(part[index] for part in self))

    def above(self, lots: Floats, stride: Floats | float = 1.0) -> Floats:
        """The order about `stride` lots higher, stopping at none and at the closing one. Where
        there is no higher order, it is the highest in whole lots."""
        higher = np.floor(lots) + stride
        higher = np.where(
            lots < 0,
            np.where(higher > -self.least_sale, 0, np.maximum(higher, -self.most_sale)),
            np.minimum(np.maximum(higher, self.least_purchase), self.most_purchase),
        )
        closes = (lots < self.closing) & ((self.closing < higher) | (higher <= lots))
        return np.where(closes, self.closing, higher)

    def below(self, lots: Floats, stride: Floats | float = 1.0) -> Floats:
        sides = self.least_sale, self.most_sale, self.least_purchase, self.most_purchase
        return -Grid(*sides, -self.closing).above(-lots, stride)

    def around(self, lots: Floats) -> Floats:
        """The nearest orders above and below these numbers, along a new first axis."""
        return np.array([self.above(lots - NEARLY), self.below(lots + NEARLY)])

    def onward(self, start: Floats, end: Floats) -> Floats:
        """The order nearest to `end`, among those that are not `start` if the two differ."""
        options = self.around(end)
        distances = np.where((options == start) & (end != start), np.inf, np.abs(options - end))
        return nearer(options, distances)


def nearer(options: Floats, distances: Floats) -> Floats:
    """Of the two that `Grid.around` gives."""
    return np.asarray(np.where(distances[0] < distances[1], options[0], options[1]))


def _by_name(numbers: Mapping[str, float], field: str) -> dict[str, float]:
    require_distinct(list(map(str, numbers)), f"List it once in {field}.")
    return {str(name): float(number) for name, number in numbers.items()}
