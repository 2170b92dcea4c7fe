"""Seeded data of any size."""

import numpy as np

from melo_engine import Equation, IvResult, estimate_iv_system
from melo_engine.numerics.arrays import Floats


def market(rows: int, controls: int) -> dict[str, Floats]:
    """y on the endogenous x and the controls, with the instrument z."""
    rng = np.random.default_rng(0)
    z, u, v, *others = rng.normal(size=(3 + controls, rows))
    x = 0.7 * z + 0.5 * u + v
    named = {f"w{index}": column for index, column in enumerate(others)}
    return {"y": 1 + 0.8 * x + 0.1 * sum(others) + u, "x": x, "z": z, **named}


def estimate_market(data: dict[str, Floats]) -> IvResult:
    equation = Equation("y", ["x"], list(data)[3:])
    return estimate_iv_system(data, equations=[equation], instruments=["z"])


def returns(assets: int, periods: int) -> Floats:
    """A market factor and noise, in shape (periods, assets)."""
    rng = np.random.default_rng(0)
    factor = rng.normal(0.006, 0.04, (periods, 1)) * rng.uniform(0.5, 1.5, assets)
    return np.asarray(factor + rng.normal(0.004, 0.04, (periods, assets)))


def daily_returns(assets: int, periods: int) -> Floats:
    """The same, at the size of a day's: the market's volatility is 16% a year."""
    rng = np.random.default_rng(0)
    factor = rng.normal(0.0004, 0.01, (periods, 1)) * rng.uniform(0.5, 1.5, assets)
    return np.asarray(factor + rng.normal(0.0002, 0.015, (periods, assets)))


def choices(rows: int, regressors: int) -> dict[str, Floats]:
    """A binary y, then its regressors."""
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(regressors, rows))
    y = (0.2 + 0.3 * columns.sum(axis=0) + rng.normal(size=rows) > 0).astype(float)
    return {"y": y} | {f"x{index}": column for index, column in enumerate(columns)}
