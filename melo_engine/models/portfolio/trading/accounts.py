"""An account as the caller gives it, and the restrictions that it may place on its trades."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np

from melo_engine.common.fields import AlsoInPython, DataByName, Datum, Name, Names
from melo_engine.models.portfolio.constraints.feasible_set import Bounds
from melo_engine.models.portfolio.trading.constraints import Box
from melo_engine.numerics.arrays import Floats, Mask

OutsideAssets = Literal["refuse", "sell", "hold"]
AccountErrors = Literal["refuse", "report"]


@dataclass(frozen=True)
class Account:
    """One account and its mandate: `Account({"SPY": 6000, "TLT": 3000}, cash=1000)`."""

    holdings: DataByName | None = None
    """`{asset: value}`, negative if short. An asset that is left out is not held."""
    cash: Datum = 0.0
    """Money to invest or, if negative, to raise."""
    name: Annotated[Name, AlsoInPython(lambda name: isinstance(name, Hashable))] | None = None
    """Returned with its trades."""
    shares: DataByName | None = None
    """`{asset: quantity}`, in place of `holdings`. It needs `orders.prices`."""
    profile: Name | None = None
    """The profile to follow. By default the account follows the result's `weights`."""
    locked: Names = ()
    """Holdings that are never traded."""
    no_buy: Names = ()
    """Assets that are never bought."""
    no_sell: Names = ()
    """Assets that are never sold."""
    bounds: Bounds | None = None
    """Tighter limits on this account's weights, as shares of what its profile invests."""
    cash_reserve: Datum = 0.0
    """Money that stays uninvested, besides the profile's cash."""
    mode: Literal["rebalance", "cash_flow", "liquidate"] = "rebalance"
    """In `cash_flow` mode a deposit only buys and a withdrawal only sells. `liquidate` closes every
    position that the restrictions permit."""


class Forbids(NamedTuple):
    purchases: bool
    sales: bool


ASSET_LISTS = {
    "locked": Forbids(purchases=True, sales=True),
    "no_buy": Forbids(purchases=True, sales=False),
    "no_sell": Forbids(purchases=False, sales=True),
}
"""The fields of `Account` that list assets."""


def restriction_boxes(held: Floats, listed: Mapping[str, Mask], flow: Floats) -> dict[str, Box]:
    """The range of weights that each restriction leaves, under the name that `binding` gives it.

    The solvers, the rounding and the reasons for trades know restrictions only as these blocks.
    """

    def box(no_purchase: Mask, no_sale: Mask) -> Box:
        return Box(np.where(no_sale, held, -np.inf), np.where(no_purchase, held, np.inf))

    boxes = {
        name: box(listed[name] & forbids.purchases, listed[name] & forbids.sales)
        for name, forbids in ASSET_LISTS.items()
        if name in listed
    }
    if not np.isnan(flow).all():
        boxes["mode"] = box(flow[:, None] <= 0, flow[:, None] >= 0)
    return boxes
