"""Portfolio weights, against PyPortfolioOpt, one inverse, and the paper's sampler."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from pypfopt import EfficientFrontier  # type: ignore[import-untyped]
from scipy import stats

from benchmarks.data import returns
from benchmarks.timing import Row, faster, medians, near_floor
from melo_engine import Bounds, Options, estimate_portfolio
from melo_engine.numerics.arrays import Floats

UNCONSTRAINED_TARGETS = {(12, 120): 20, (100, 240): 10, (500, 1260): 4}
WIDE = (-100, 100)
"""PyPortfolioOpt reads no bounds as (−1, 1)."""
DRAWS, BATCH = 10_000, 500


def by_pyportfolioopt(table: Floats, bounds: tuple[float, float]) -> object:
    frontier = EfficientFrontier(table.mean(axis=0), np.cov(table.T), weight_bounds=bounds)
    return frontier.max_sharpe(risk_free_rate=0.0)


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
    for (assets, periods), target in UNCONSTRAINED_TARGETS.items():
        table, work = returns(assets, periods), f"Portfolio, {assets} × {periods:,}"
        ours, theirs, floor, our_long, their_long = medians(
            partial(estimate_portfolio, table),
            partial(by_pyportfolioopt, table, WIDE),
            partial(one_inverse, table),
            partial(estimate_portfolio, table, bounds=Bounds(lower=0)),
            partial(by_pyportfolioopt, table, (0, 1)),
        )
        yield faster(work, ours, "PyPortfolioOpt", theirs, target)
        yield faster(f"{work}, long-only", our_long, "PyPortfolioOpt", their_long, 3)
    yield near_floor(work, ours, "a cross-product and an inverse", floor, 2)

    table = returns(100, 240)
    ours, theirs = medians(
        partial(estimate_portfolio, table, options=Options(method="sampler", draws=DRAWS)),
        partial(as_the_paper_does, table),
    )
    yield faster("Portfolio sampler, 100 assets, 10,000 draws", ours, "scipy", theirs, 50)
