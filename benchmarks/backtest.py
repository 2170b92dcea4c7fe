"""A backtest of four strategies, against skfolio's walk-forward of one."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from skfolio.model_selection import WalkForward, cross_val_predict  # type: ignore[import-untyped]
from skfolio.optimization import MeanRisk, ObjectiveFunction  # type: ignore[import-untyped]

from benchmarks.data import daily_returns, returns
from benchmarks.timing import Row, faster, medians, near_floor
from melo_engine import Backtest, Bounds, Group, Trading, estimate_portfolio
from melo_engine.numerics.arrays import Floats

ASSETS, MONTHS, WINDOW = 20, 360, 60
COST, HOLDING_MONTHS = 0.002, 24
STOCKS, GROUPS, DAYS, STEP, WINDOWS = 300, 60, 756, 21, 20
SHORTEST, LONGEST, LEVERAGE = -0.01, 0.02, 1.6
GROUP_FLOOR, GROUP_CAP = -0.01, 0.03


def by_melo(table: Floats) -> object:
    return estimate_portfolio(
        table,
        periods_per_year=12,
        bounds=Bounds(lower=0),
        trading=Trading(cost=COST),
        backtest=Backtest(WINDOW),
    )


def by_skfolio(table: Floats) -> object:
    """It takes a cost per period held."""
    model = MeanRisk(
        objective_function=ObjectiveFunction.MAXIMIZE_RATIO, transaction_costs=COST / HOLDING_MONTHS
    )
    return cross_val_predict(model, table, cv=WalkForward(train_size=WINDOW, test_size=1))


def long_short_by_melo(table: Floats, backtest: Backtest | None) -> object:
    assets = [f"asset_{place}" for place in range(STOCKS)]
    return estimate_portfolio(
        table,
        bounds=Bounds(SHORTEST, LONGEST),
        groups=[Group(assets[first::GROUPS], GROUP_FLOOR, GROUP_CAP) for first in range(GROUPS)],
        max_gross_leverage=LEVERAGE,
        backtest=backtest,
    )


def long_short_by_skfolio(table: Floats) -> object:
    members = np.tile(np.eye(GROUPS), STOCKS // GROUPS)
    model = MeanRisk(
        objective_function=ObjectiveFunction.MAXIMIZE_RATIO,
        min_weights=SHORTEST,
        max_weights=LONGEST,
        max_short=(LEVERAGE - 1) / 2,
        left_inequality=np.vstack([members, -members]),
        right_inequality=np.repeat([GROUP_CAP, -GROUP_FLOOR], GROUPS),
    )
    return cross_val_predict(model, table, cv=WalkForward(train_size=DAYS, test_size=STEP))


def measure() -> Iterator[Row]:
    table = returns(ASSETS, MONTHS)
    ours, theirs = medians(partial(by_melo, table), partial(by_skfolio, table))
    work = f"Backtest, {ASSETS} assets × {MONTHS} months, long-only with costs"
    yield faster(work, ours, "skfolio", theirs)

    table = daily_returns(STOCKS, DAYS + WINDOWS * STEP)
    ours, theirs, once = medians(
        partial(long_short_by_melo, table, Backtest(DAYS, STEP)),
        partial(long_short_by_skfolio, table),
        partial(long_short_by_melo, table[:DAYS], None),
    )
    work = f"Backtest, {STOCKS} assets × {WINDOWS} windows, 130/30 with caps and {GROUPS} groups"
    yield faster(work, ours, "skfolio", theirs)
    yield near_floor(work, ours, "one estimate", once)
