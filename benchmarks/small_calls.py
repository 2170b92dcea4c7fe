"""The small calls that are most of the traffic, against statsmodels and PyPortfolioOpt."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd  # type: ignore[import-untyped]
import statsmodels.api as sm  # type: ignore[import-untyped]

from benchmarks.data import market, returns
from benchmarks.portfolio import WIDE, at_its_best
from benchmarks.timing import Row, medians, near_floor
from melo_engine import (
    Account,
    Bounds,
    Means,
    Regression,
    Summary,
    Target,
    estimate_portfolio,
    estimate_production,
    estimate_ratio,
)

ROWS = 64
Calls = dict[str, Callable[[], object]]


def portfolios() -> tuple[Calls, Callable[[], object]]:
    table = returns(12, 120)
    names = [f"asset_{place}" for place in range(12)]
    months = pd.date_range("2010-01-31", periods=120, freq="ME")
    frame = pd.DataFrame(100 * np.cumprod(1 + table, axis=0), months, names)
    lists = {"month": months.strftime("%Y-%m-%d").tolist()} | frame.to_dict("list")
    accounts = [Account(holdings=dict.fromkeys(names[:count], 1000.0)) for count in (12, 2)]
    of_prices = partial(estimate_portfolio, data_kind="prices")
    calls: Calls = {
        "Portfolio, 12 × 120, prices and dates in lists": partial(
            of_prices, lists, date_column="month"
        ),
        "Portfolio, 12 × 120, prices in a pandas frame": partial(of_prices, frame),
        "Portfolio, 12 × 120, long-only, two accounts": partial(
            estimate_portfolio, table, bounds=Bounds(lower=0), accounts=accounts
        ),
    }
    return calls, at_its_best(table, 12, WIDE)


def regressions() -> tuple[Calls, Callable[[], object]]:
    data = market(ROWS, 0)
    dated = pd.DataFrame(data, pd.date_range("2010-01-31", periods=ROWS, freq="ME"))
    doses = np.repeat(np.linspace(0, 1, 8), ROWS // 8)
    trial = {"dose": doses, "yield": 3 + 10 * doses - 7 * doses**2 + 0.3 * data["z"]}
    ratio = partial(estimate_ratio, targets=[Target("ratio", "z", "x")])
    calls: Calls = {
        f"A ratio of coefficients, N = {ROWS}": partial(ratio, Regression(data, "y", ["x", "z"])),
        "The same with a lag, from a dated frame": partial(
            ratio, Regression(dated, "y", ["x", "z", "lag(y)"])
        ),
        "The same with Newey–West errors, from a dated frame": partial(
            ratio, Regression(dated, "y", ["x", "z"]), standard_errors="hac"
        ),
        f"A ratio of means, N = {ROWS}": partial(ratio, Means(data, ["x", "z"])),
        "A ratio from a summary": partial(
            ratio, Summary({"x": 2.0, "z": 1.0}, [[0.1, 0.01], [0.01, 0.1]])
        ),
        f"An optimal input, N = {ROWS}": partial(
            estimate_production, trial, output="yield", input="dose", input_price=1, output_price=1
        ),
    }
    design = np.column_stack([np.ones(ROWS), data["x"], data["z"]])
    return calls, lambda: sm.OLS(data["y"], design).fit().conf_int()


def measure() -> Iterator[Row]:
    for (calls, floor), name in (
        (portfolios(), "PyPortfolioOpt's weights from an array of returns"),
        (regressions(), "statsmodels' least squares with intervals"),
    ):
        theirs, *ours = medians(floor, *calls.values())
        for work, seconds in zip(calls, ours, strict=True):
            yield near_floor(work, seconds, name, theirs)
