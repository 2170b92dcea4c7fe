"""Portfolio weights, against PyPortfolioOpt, one inverse, and the paper's sampler."""

import contextlib
import timeit
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from pypfopt import EfficientFrontier  # type: ignore[import-untyped]
from pypfopt.exceptions import OptimizationError  # type: ignore[import-untyped]
from scipy import stats

from benchmarks.data import daily_returns, returns
from benchmarks.timing import Row, faster, medians, near_floor
from melo_engine import Bounds, Options, estimate_portfolio
from melo_engine.numerics.arrays import Floats

CASES = (
    # Returns, and their periods in a year.
    (partial(returns, 12, 120), 12),
    (partial(returns, 100, 240), 12),
    (partial(daily_returns, 500, 1260), 252),
)
SOLVERS = ("CLARABEL", "OSQP")
WIDE = (-100, 100)
"""PyPortfolioOpt reads no bounds as (−1, 1)."""
DRAWS, BATCH = 10_000, 500


def by_pyportfolioopt(
    table: Floats, per_year: int, bounds: tuple[float, float], solver: str
) -> object:
    """On annual moments, as its own functions give them."""
    mean, covariance = per_year * table.mean(axis=0), per_year * np.cov(table.T)
    frontier = EfficientFrontier(mean, covariance, weight_bounds=bounds, solver=solver)
    return frontier.max_sharpe(risk_free_rate=0.0)


def at_its_best(table: Floats, per_year: int, bounds: tuple[float, float]) -> Callable[[], object]:
    """PyPortfolioOpt with the quickest solver that solves this problem."""
    seconds = {}
    for solver in SOLVERS:
        work = partial(by_pyportfolioopt, table, per_year, bounds, solver)
        with contextlib.suppress(OptimizationError):
            seconds[work] = min(timeit.repeat(work, number=1, repeat=3))
    return min(seconds, key=seconds.__getitem__)


def one_inverse(table: Floats) -> object:
    return np.linalg.inv(table.T @ table)


def as_the_paper_does(table: Floats) -> object:
    """An inverse-Wishart draw and a solve for each."""
    (periods, count), rng = table.shape, np.random.default_rng(0)
    posterior = stats.invwishart(periods - 1, (periods - 1) * np.cov(table.T))
    total = np.zeros(count)
    for _ in range(DRAWS // BATCH):
        sigma = posterior.rvs(BATCH, rng)
        noise = np.linalg.cholesky(sigma) @ rng.normal(size=(BATCH, count, 1))
        solved = np.linalg.solve(sigma, table.mean(axis=0)[:, None] + noise / np.sqrt(periods))
        total += solved.sum(axis=(1, 2)) @ solved[..., 0]
    return total / total.sum()


def measure() -> Iterator[Row]:
    for make_table, per_year in CASES:
        table = make_table()
        work = f"Portfolio, {table.shape[1]} × {len(table):,}"
        ours, theirs, floor, our_long, their_long = medians(
            partial(estimate_portfolio, table),
            at_its_best(table, per_year, WIDE),
            partial(one_inverse, table),
            partial(estimate_portfolio, table, bounds=Bounds(lower=0)),
            at_its_best(table, per_year, (0, 1)),
        )
        yield faster(work, ours, "PyPortfolioOpt", theirs)
        yield faster(f"{work}, long-only", our_long, "PyPortfolioOpt", their_long)
    yield near_floor(work, ours, "a cross-product and an inverse", floor)

    table = returns(100, 240)
    ours, theirs = medians(
        partial(estimate_portfolio, table, options=Options(method="sampler", draws=DRAWS)),
        partial(as_the_paper_does, table),
    )
    yield faster("Portfolio sampler, 100 assets, 10,000 draws", ours, "scipy", theirs)
