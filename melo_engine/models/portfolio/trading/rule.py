"""What trading costs and how much is allowed, checked against the assets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Annotated

import numpy as np

from melo_engine.common.errors import InputError, did_you_mean, quote, quote_all
from melo_engine.common.fields import OR_INFINITE, NumbersByName, Positive
from melo_engine.numerics.arrays import Floats, require_distinct
from melo_engine.results.types import UsedTrading
from melo_engine.results.warning_codes import ResultWarning, Severity

RISK_AVERSION = 3.0
HOLDING_YEARS = 2
SMALLEST, LARGEST = 1e-6, 1e6
SUSPECT_COST, ABSURD_COST = 0.05, 0.1
SUSPECT_TURNOVER, ABSURD_TURNOVER = 2.0, 5.0
"""Replacing the whole of a long-only portfolio turns over 2."""


@dataclass(frozen=True)
class Trading:
    """When a trade toward the target ω is worth making.

    From the held weights h, the weights w within the limits minimise

        (risk_aversion · holding_periods / 2) · (w − ω)′Σ(w − ω) + Σ cost·|w − h|

    with Σ|w − h| ≤ max_turnover. For example, `Trading(cost=0.002, max_turnover=0.25)`.
    """

    cost: float | NumbersByName | None = None
    """A fraction of the value traded, so 0.002 is 20 basis points: one number, or
    `{asset: number}` for every asset. An outside holding that it leaves out costs the highest."""
    max_turnover: Annotated[float, OR_INFINITE] | None = None
    """The most that purchases plus sales may be, as a fraction of an account's value."""
    risk_aversion: Positive | None = None
    """3 by default. The higher it is, the closer the trades go to the target."""
    holding_periods: Positive | None = None
    """The periods over which a trade must repay its cost. By default two years, which needs
    `periods_per_year`."""


@dataclass(frozen=True)
class TradeRule:
    """`Trading` with its defaults filled in."""

    costs: Floats
    max_turnover: float
    """Infinite for none."""
    risk_aversion: float
    holding_periods: float | None
    """None where nothing says how long a period is. No trade then has a cost."""
    named_costs: Mapping[str, float] | None
    """Where costs are given by name, outside holdings' among them."""
    warnings: list[ResultWarning]

    @classmethod
    def of(
        cls,
        trading: Trading | None,
        assets: Sequence[str],
        periods_per_year: float | None,
        has_outside: bool = False,
    ) -> "TradeRule":
        """With `has_outside`, costs may name holdings that are not among the assets."""
        trading, named = trading or Trading(), None
        if isinstance(trading.cost, Mapping):
            named = _named_costs(trading.cost, assets, has_outside)
            costs = np.array([named[asset] for asset in assets])
        else:
            costs = np.full(len(assets), _within(trading.cost or 0, 0, "trading.cost"))
        max_turnover, aversion, periods = math.inf, RISK_AVERSION, None
        if trading.max_turnover not in (None, math.inf):
            max_turnover = _within(trading.max_turnover, 0, "trading.max_turnover")
        if trading.risk_aversion is not None:
            aversion = _within(trading.risk_aversion, SMALLEST, "trading.risk_aversion")
        if trading.holding_periods is not None:
            periods = _within(trading.holding_periods, SMALLEST, "trading.holding_periods")
        elif periods_per_year:
            periods = HOLDING_YEARS * periods_per_year
        elif costs.any():
            raise InputError(
                "invalid_request",
                "trading.cost is weighed against the risk over the time that a trade is held. Set "
                "`periods_per_year`, for two years, or `trading.holding_periods`.",
            )
        warnings = _implausible_cost(costs, assets) + _implausible_turnover(max_turnover)
        return cls(costs, max_turnover, aversion, periods, named, warnings)

    @property
    def tracking_price(self) -> float:
        return self.risk_aversion * (self.holding_periods or 1)

    @property
    def used(self) -> UsedTrading:
        return UsedTrading(
            dict(self.named_costs) if self.named_costs else float(self.costs[0]),
            self.max_turnover if self.max_turnover < math.inf else None,
            self.risk_aversion,
            self.holding_periods,
        )

    def outside_cost(self, name: str) -> float:
        cost = (self.named_costs or {}).get(name)
        return float(self.costs.max()) if cost is None else cost


def _within(value: object, least: float, field: str) -> float:
    if isinstance(value, Real) and not isinstance(value, bool):
        if value < 0:
            raise InputError(
                "invalid_request", f"{field} is {quote(value)}, and cannot be negative."
            )
        if value <= LARGEST and float(value) >= least:
            return float(value)
    raise InputError(
        "invalid_request",
        f"{field} is {quote(value)}. It must be a number from {least:g} to {LARGEST:,.0f}.",
    )


def _named_costs(
    cost: Mapping[str, float], assets: Sequence[str], has_outside: bool
) -> dict[str, float]:
    require_distinct(list(map(str, cost)), "List it once in trading.cost.")
    named, known = {str(name): value for name, value in cost.items()}, set(assets)
    if not has_outside and (unknown := [name for name in named if name not in known]):
        raise InputError(
            "unknown_column",
            f"trading.cost names {quote_all(unknown)}, which is not among the assets "
            f"({quote_all(assets)}).{did_you_mean(unknown[0], assets)} Correct the name or leave "
            "it out.",
        )
    if missing := [asset for asset in assets if asset not in named]:
        raise InputError(
            "invalid_request",
            f"trading.cost has no cost for {quote_all(missing)}. Give one for every asset, 0 if "
            "it is free to trade, or one number for all.",
        )
    return {name: _within(named[name], 0, f"trading.cost of {quote(name)}") for name in named}


def _implausible_cost(costs: Floats, assets: Sequence[str]) -> list[ResultWarning]:
    highest = float(costs.max())
    if highest < SUSPECT_COST:
        return []
    which = "" if costs.min() == highest else f" of {quote(assets[int(costs.argmax())])}"
    message = (
        f"trading.cost{which} is {highest:g}, which is {100 * highest:g}% of the value traded and "
        "looks like a percentage or basis points. Write 0.002 for 0.2%, or 20 basis points."
    )
    # One dear asset among cheap ones may be meant, to keep it from being traded.
    severity: Severity = "critical" if np.median(costs) >= ABSURD_COST else "caution"
    return [ResultWarning("implausible_input", message, severity)]


def _implausible_turnover(max_turnover: float) -> list[ResultWarning]:
    if not SUSPECT_TURNOVER < max_turnover < math.inf:
        return []
    message = (
        f"trading.max_turnover is {max_turnover:g} times an account's value, which looks like a "
        "percentage. Write 0.2 for 20%, or leave it out for no limit."
    )
    severity: Severity = "critical" if max_turnover >= ABSURD_TURNOVER else "caution"
    return [ResultWarning("implausible_input", message, severity)]
