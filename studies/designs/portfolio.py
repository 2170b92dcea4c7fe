"""Normal excess returns, from a population that is drawn once for each number of assets."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import optimize

from melo_engine import Bounds, Options, Result, estimate_portfolio
from studies.simulation import Floats, Target, sampler_options

MARKETS = {
    # The paper's means are U(−0.2, 0.2). Dividing every return by 20 changes no weight.
    "paper": ((-0.01, 0.01), 0.0),
    "premium": ((0.004, 0.012), 0.04),
    "no premium": ((-0.01, 0.01), 0.04),
}
"""The range of the assets' means, and the volatility of their common factor."""
PAPER_DRAWS = 1000
LONG_ONLY_DRAWS = 200
"""Each is a quadratic program."""


@dataclass(frozen=True)
class Tangency:
    n_assets: int
    n_periods: int
    market: Literal["paper", "premium", "no premium"] = "paper"
    variant: Literal["plain", "Ledoit–Wolf", "long-only"] = "plain"

    @cached_property
    def population(self) -> tuple[Floats, Floats, Floats]:
        """Each asset's mean, factor loading and own volatility."""
        rng, size = np.random.default_rng(self.n_assets), self.n_assets
        mean_range, factor_sd = MARKETS[self.market]
        return (
            rng.uniform(*mean_range, size),
            rng.uniform(0.5, 1.5, size) * factor_sd,
            rng.uniform(0.03, 0.07, size),
        )

    @property
    def labels(self) -> dict[str, str]:
        kind = {} if self.market == "paper" else {"Market": self.market, "Request": self.variant}
        return kind | {"Assets": str(self.n_assets), "Periods": str(self.n_periods)}

    @property
    def targets(self) -> dict[str, Target]:
        mean, loading, own = self.population
        covariance = np.outer(loading, loading) + np.diag(own**2)
        direction = np.linalg.solve(covariance, mean)
        if self.variant == "long-only":
            # The y ≥ 0 that minimises y′Σy/2 − μ′y has the highest Sharpe ratio.
            root = np.linalg.cholesky(covariance).T
            direction = optimize.nnls(root, root @ direction)[0]
        return {"weights": Target(range(self.n_assets), (direction / direction.sum()).tolist())}

    def replicate(self, rng: np.random.Generator) -> list[Result]:
        mean, loading, own = self.population
        factor = rng.normal(size=(self.n_periods, 1))
        returns = mean + factor * loading + own * rng.normal(size=(self.n_periods, self.n_assets))
        draws = LONG_ONLY_DRAWS if self.variant == "long-only" else PAPER_DRAWS
        return [
            estimate_portfolio(
                returns,
                bounds=Bounds(lower=0) if self.variant == "long-only" else None,
                shrinkage="ledoit_wolf" if self.variant == "Ledoit–Wolf" else None,
                options=options,
            )
            for options in (Options(method="analytic"), sampler_options(rng, draws))
        ]
