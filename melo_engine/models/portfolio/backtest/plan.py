"""What a backtest asks for, what it costs, and what can be refused before it starts."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from melo_engine.common.checks import check_in_place
from melo_engine.common.errors import InputError, quote_all
from melo_engine.common.fields import (
    Range,
)
from melo_engine.models.portfolio.backtest.history import History
from melo_engine.models.portfolio.constraints.requested import Constraints
from melo_engine.models.portfolio.moments.posterior import PosteriorOf
from melo_engine.models.portfolio.moments.sample import FEWEST_PERIODS
from melo_engine.models.portfolio.target.work import posterior_work, program_work
from melo_engine.numerics.arrays import chosen
from melo_engine.numerics.work import CALL, CELL, MULTIPLICATION

FEWEST_HELD = 3
FEWEST_WARM_LIMITS, WARM_LIMITS = 100, 1500
CONSTANT_TOLERANCE = 1e-12
"""A change of return below this may be rounding."""


@dataclass(frozen=True)
class Backtest:
    """Estimate on the last `window` periods, hold for the next `step`, and move on."""

    window: Annotated[int, Range(ge=FEWEST_PERIODS, le=10**9)]
    """The periods in each estimate."""
    step: Annotated[int, Range(ge=1, le=10**9)] = 1
    """The periods between rebalances."""

    def __post_init__(self) -> None:
        check_in_place(self, "backtest")

    def rebalances(self, n_periods: int) -> range:
        """The periods, from 0, at whose start the strategies trade."""
        return range(self.window, n_periods, self.step)

    def before(self, period: int) -> slice:
        return slice(period - self.window, period)

    def starts_warm(self, n_limits: int) -> bool:
        """Whether following the last window's active set is quicker than solving afresh.

        Solving afresh slows with the caps and the groups' limits, and following with the
        distance between the windows' moments.
        """
        return n_limits >= max(FEWEST_WARM_LIMITS, WARM_LIMITS * math.sqrt(self.step / self.window))


def backtest_work(
    backtest: Backtest, n_periods: int, n_assets: int, constraints: Constraints, has_rule: bool
) -> float:
    """Seconds. `has_rule` says that `trading` brings a program to solve in each window."""
    each = 14 * CALL + posterior_work(min(backtest.window, n_periods), n_assets)
    if constraints.are_given:
        each += 15 * CALL + 2 * program_work(n_assets, constraints)
    if has_rule:
        each += 60 * CALL + 4 * n_assets**2 * CELL + 2 * n_assets**3 * MULTIPLICATION
    holding = max(n_periods - backtest.window, 0) * (CALL + 4 * n_assets * CELL)
    return 60 * CALL + len(backtest.rebalances(n_periods)) * each + holding


def check_backtest(backtest: Backtest, history: History, posterior_of: PosteriorOf) -> None:
    longest = history.n_periods - FEWEST_HELD
    if backtest.window > longest:
        remedy = f"Set it to {longest:,} or less, or send" if longest >= FEWEST_PERIODS else "Send"
        raise InputError(
            "too_few_rows",
            f"`backtest.window` must leave at least {FEWEST_HELD} of the {history.n_periods:,} "
            f"periods to hold the portfolios in. {remedy} a longer history.",
        )
    if history.times is not None and (np.diff(history.times) < 0).any():
        raise InputError(
            "unmentioned_dates",
            "The rows don't run from oldest to newest, so a backtest would look ahead. To have "
            "them sorted, name the dates in `date_column`.",
        )
    _require_listed(backtest, history)
    # No later window has less history for any asset than the first.
    for period in (backtest.window, *_first_constant_window(backtest, history)):
        window = backtest.before(period)
        with history.naming(window):
            posterior_of(history.moments(window))


def _require_listed(backtest: Backtest, history: History) -> None:
    unlisted = np.isnan(history.returns).sum(axis=1)
    late = backtest.window - unlisted < FEWEST_PERIODS
    if late.any():
        names = quote_all(chosen(history.names[: len(late)], late))
        raise InputError(
            "too_few_rows",
            f"The first `backtest.window` of {backtest.window:,} periods has too few returns of "
            f"{names}; the latest history starts in period {unlisted.max() + 1:,}. Set `missing` "
            "to 'drop' to start where every asset has returns, lengthen the window, or leave "
            "those assets out.",
        )


def _first_constant_window(backtest: Backtest, history: History) -> list[int]:
    """The first rebalance, if any, in whose window some asset's return never changes."""
    changes = np.zeros(history.returns.shape, dtype=np.int32)
    np.cumsum(np.abs(np.diff(history.returns)) > CONSTANT_TOLERANCE, axis=1, out=changes[:, 1:])
    periods = np.array(backtest.rebalances(history.n_periods))
    is_constant = (changes[:, periods - 1] == changes[:, periods - backtest.window]).any(axis=0)
    return [int(period) for period in periods[is_constant][:1]]
