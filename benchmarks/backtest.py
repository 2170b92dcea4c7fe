"""A backtest of four strategies, against skfolio's walk-forward of one."""

from collections.abc import Iterator
from functools import partial

from skfolio.model_selection import WalkForward, cross_val_predict  # type: ignore[import-untyped]
from skfolio.optimization import MeanRisk, ObjectiveFunction  # type: ignore[import-untyped]

from benchmarks.data import returns
from benchmarks.timing import Row, faster, medians
from melo_engine import Backtest, Bounds, Trading, estimate_portfolio
from melo_engine.numerics.arrays import Floats

ASSETS, MONTHS, WINDOW = 20, 360, 60
COST, HOLDING_MONTHS = 0.002, 24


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


def measure() -> Iterator[Row]:
    table = returns(ASSETS, MONTHS)
    ours, theirs = medians(partial(by_melo, table), partial(by_skfolio, table))
    work = f"Backtest, {ASSETS} assets × {MONTHS} months, long-only with costs"
    yield faster(work, ours, "skfolio", theirs)
