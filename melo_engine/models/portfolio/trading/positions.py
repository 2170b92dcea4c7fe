"""Many accounts' money and rules, laid out by asset."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from melo_engine.models.portfolio.trading.accounts import restriction_boxes
from melo_engine.models.portfolio.trading.constraints import Box, Selection
from melo_engine.models.portfolio.trading.mandates import Mandates, TargetPortfolio
from melo_engine.numerics.arrays import Floats, Mask

MOST_LEVERAGE = 1e4
"""Beyond this, rounding in the held weights would show in the limits."""
OVERDRAFT = 1e-12


@dataclass(frozen=True)
class Positions:
    """Each array has a row for each account, and indexing picks accounts."""

    money: Floats
    """In shape (accounts, assets)."""
    shares: Floats
    """As they were given; NaN for an account that gave money."""
    cash: Floats
    """What may be spent: with the outside holdings that are sold, and without the reserve."""
    outside_cost: Floats
    """Of selling outside holdings."""
    flow: Floats
    """In `cash_flow` mode 1 for a deposit, −1 for a withdrawal and 0 for neither; otherwise NaN."""
    liquidates: Mask
    own_bounds: Box | None
    listed: Mapping[str, Mask]
    """For each list of assets that some account has, such as `locked`, who lists what."""

    def __len__(self) -> int:
        return len(self.money)

    def __getitem__(self, accounts: Selection) -> "Positions":
        arrays = {each.name: getattr(self, each.name) for each in fields(self)}
        listed, bounds = arrays.pop("listed"), arrays.pop("own_bounds")
        return Positions(
            **{name: array[accounts] for name, array in arrays.items()},
            own_bounds=bounds and bounds[accounts],
            listed={name: mask[accounts] for name, mask in listed.items()},
        )

    @cached_property
    def worth(self) -> Floats:
        return np.asarray(self.money.sum(axis=1) + self.cash)

    @cached_property
    def gross(self) -> Floats:
        return np.asarray(np.abs(self.money).sum(axis=1))

    @cached_property
    def is_emptied(self) -> Mask:
        """Whether next to nothing is left to invest."""
        return self.worth <= self.gross / MOST_LEVERAGE

    @cached_property
    def values(self) -> Floats:
        """What the weights are shares of."""
        return np.where(self.is_emptied, np.where(self.gross > 0, self.gross, 1), self.worth)

    @cached_property
    def weights(self) -> Floats:
        return self.money / self.values[:, None]

    def mandates(self, target: TargetPortfolio, max_turnover: float) -> Mandates:
        restrictions = restriction_boxes(self.weights, self.listed, self.flow)
        affordable = np.maximum(self.worth / self.values, 0)
        return Mandates(
            target,
            self.weights,
            max_turnover,
            affordable,
            restrictions,
            self.own_bounds,
            self.flow < 0,
        )

    def cash_after(self, trades: Floats, costs: Floats) -> Floats:
        """Without the reserve. A debt that is only the error of a sum is none."""
        spent = trades.sum(axis=1) + np.abs(trades) @ costs + self.outside_cost
        cash, noise = self.cash - spent, OVERDRAFT * np.maximum(self.values, self.gross)
        return np.where((-noise <= cash) & (cash < 0), 0, cash)

    def after(self, trades: Floats, quantities: Floats, costs: Floats) -> "Positions":
        """The accounts as a caller would send them once these trades are made."""
        cash = self.cash_after(trades, costs)
        return replace(
            self,
            money=self.money + trades,
            shares=self.shares + quantities,
            cash=cash,
            outside_cost=np.zeros(len(self)),
            flow=np.where(np.isnan(self.flow), np.nan, np.sign(cash)),
        )
