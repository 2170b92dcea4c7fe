"""A profile's weights and cash."""

import math
from typing import NamedTuple

import numpy as np

from melo_engine.models.portfolio.profiles.requested import Profile
from melo_engine.models.portfolio.target.frontier import Frontier
from melo_engine.numerics.arrays import Floats


class Allocation(NamedTuple):
    invested: Floats
    """The weights within what is invested, over the investable assets. They sum to one."""
    cash_weight: float

    @classmethod
    def of_model(cls, weights: Floats, cash_weight: float) -> "Allocation":
        if not weights.any():
            return cls(np.full(len(weights), 1 / len(weights)), 1.0)
        return cls(weights / weights.sum(), cash_weight)

    @classmethod
    def estimated(
        cls, profile: Profile, frontier: Frontier, periods_per_year: float | None
    ) -> "Allocation":
        """Cash dilutes MELO down to a target volatility, and the frontier leads up to one."""
        melo, least_cash = frontier.melo.weights, profile.cash_weight
        if profile.target_volatility is None:
            return cls(melo, least_cash)
        target = profile.target_volatility / math.sqrt(periods_per_year or 1)
        if target <= (1 - least_cash) * (volatility := frontier.volatility(melo)):
            return cls(melo, max(1 - target / volatility, least_cash))
        return cls(frontier.at_volatility(target / (1 - least_cash)), least_cash)

    @property
    def weights(self) -> Floats:
        """As shares of a whole account."""
        return self.invested * (1 - self.cash_weight) + 0.0
