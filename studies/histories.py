"""The real histories of returns that the studies share."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd  # type: ignore[import-untyped]
from linearmodels.datasets import french
from skfolio import datasets  # type: ignore[import-untyped]

from studies.simulation import Floats

ETF_FILE = "etf_prices.csv"
EXCESS_RETURN_FILES = {
    "french_49_industries.csv": "French, 49 industries, monthly",
    "french_25_size_value.csv": "French, 25 size–value, monthly",
    "asset_classes.csv": "7 asset classes, monthly",
}
DAYS, MONTHS = 252, 12
DAILY_STOCKS = "20 stocks, daily"
INDUSTRIES = "NoDur Durbl Manuf Enrgy Chems BusEq Telcm Utils Shops Hlth Money Other"
UNIVERSES = {
    "12 industries": INDUSTRIES.split(),
    "9 size–value": [f"S{size}V{value}" for size in "135" for value in "135"],
    "9 size–momentum": [f"S{size}M{momentum}" for size in "135" for momentum in "135"],
}


@dataclass(frozen=True)
class History:
    title: str
    assets: list[str]
    times: Floats
    returns: Floats
    risk_free: Floats
    periods_per_year: int

    @property
    def windows(self) -> tuple[int, int]:
        return (60, 120) if self.periods_per_year == MONTHS else (DAYS, 3 * DAYS)


def histories(data: Path | None) -> Iterator[History]:
    monthly = french.load().set_index("dates")
    for name, assets in UNIVERSES.items():
        yield _history(f"French, {name}, monthly", monthly[assets], MONTHS, monthly["RF"])
    stocks = datasets.load_sp500_dataset()
    yield _from_prices("20 stocks, monthly", stocks.resample("ME").last(), MONTHS)
    yield _from_prices(DAILY_STOCKS, stocks, DAYS)
    factors = datasets.load_factors_dataset().join(datasets.load_sp500_index())
    yield _from_prices("5 factor funds and the S&P 500, daily", factors, DAYS)
    if (funds := _read(data, ETF_FILE)) is not None:
        yield _from_prices("23 equity and bond funds, daily", funds, DAYS)
    for file, title in EXCESS_RETURN_FILES.items():
        if (excess := _read(data, file)) is not None:
            yield _history(title, excess, MONTHS, np.zeros(len(excess)))


def _read(data: Path | None, file: str) -> Any:
    if data is None or not (data / file).is_file():
        print(f"Skipped a history: --data has no {file}.")
        return None
    return pd.read_csv(data / file, index_col=0, parse_dates=True)


def _from_prices(title: str, prices: Any, periods_per_year: int) -> History:
    returns = prices.pct_change()[1:]
    return _history(title, returns, periods_per_year, np.zeros(len(returns)))


def _history(title: str, returns: Any, periods_per_year: int, risk_free: Any) -> History:
    times = returns.index.as_unit("s").asi8.astype(float)
    rates = np.asarray(risk_free, dtype=float)
    return History(title, list(returns.columns), times, returns.to_numpy(), rates, periods_per_year)
