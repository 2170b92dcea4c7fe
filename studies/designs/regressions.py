"""Panels, surveys, time series and skewed means, whose errors rest on large samples."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import signal

from melo_engine import Means, Regression, Result, estimate_portfolio, estimate_ratio
from melo_engine import Target as Ratio
from studies.designs.portfolio import Tangency
from studies.simulation import Floats, Target

BURN_IN = 50
SLOPES = [Ratio("ratio", "a", "b")]
YEARS = 6


def autoregression(shocks: Floats, persistence: float) -> Floats:
    """Along the first axis, without the first periods."""
    return np.asarray(signal.lfilter([1], [1, -persistence], shocks, axis=0)[BURN_IN:], dtype=float)


@dataclass(frozen=True)
class Panel:
    """y = a + 2b + firm + year + u. Within a firm, a, b and u persist; a moves with the effects."""

    n_firms: int

    @property
    def labels(self) -> dict[str, str]:
        return {"Design": "Fixed effects", "Cell": f"{self.n_firms} firms"}

    @property
    def targets(self) -> dict[str, Target]:
        return {"ratio of slopes": Target([0], [0.5])}

    def replicate(self, rng: np.random.Generator) -> list[Result]:
        shocks = rng.normal(size=(BURN_IN + YEARS, self.n_firms, 3))
        a, b, noise = autoregression(shocks, 0.7).reshape(-1, 3).T
        year, firm = np.divmod(np.arange(len(a)), self.n_firms)
        effects = rng.normal(size=self.n_firms)[firm] + rng.normal(size=YEARS)[year]
        a = a + effects
        data = {"y": a + 2 * b + effects + 2 * noise, "a": a, "b": b, "firm": firm, "year": year}
        source = Regression(data, "y", ["a", "b"])
        return [estimate_ratio(source, targets=SLOPES, absorb=["firm", "year"], cluster="firm")]


@dataclass(frozen=True)
class Survey:
    """y = a + 2b + u, where the chance of being sampled depends on the sign of a·u."""

    n_rows: int
    weight_ratio: int

    @property
    def labels(self) -> dict[str, str]:
        cell = f"N = {self.n_rows:,}, weights 1 and {self.weight_ratio}"
        return {"Design": "Sampling weights", "Cell": cell}

    @property
    def targets(self) -> dict[str, Target]:
        return {"ratio of slopes": Target([0], [0.5])}

    def replicate(self, rng: np.random.Generator) -> list[Result]:
        a, b, noise = rng.normal(size=(3, self.n_rows))
        is_rare = rng.random(self.n_rows) < 1 / (1 + self.weight_ratio)
        noise = 2 * np.copysign(noise, np.where(is_rare, -a, a))
        weights = np.where(is_rare, self.weight_ratio, 1.0)
        source = Regression({"y": a + 2 * b + noise, "a": a, "b": b, "w": weights}, "y", ["a", "b"])
        return [estimate_ratio(source, targets=SLOPES, weights="w", weights_kind="sampling")]


@dataclass(frozen=True)
class LongRun:
    """y = x + 0.5·lag(x) + u, where x and u are equally persistent.

    A lagged outcome would be correlated with such errors, which no standard error allows for.
    """

    n_periods: int
    persistence: float

    @property
    def labels(self) -> dict[str, str]:
        return {
            "Design": "HAC, multiplier",
            "Cell": f"T = {self.n_periods}, ρ = {self.persistence}",
        }

    @property
    def targets(self) -> dict[str, Target]:
        return {"long run": Target([0], [1.5]), "share at once": Target([1], [1 / 1.5])}

    def replicate(self, rng: np.random.Generator) -> list[Result]:
        shocks = rng.normal(size=(BURN_IN + self.n_periods + 1, 2))
        x, noise = autoregression(shocks, self.persistence).T
        # `lag(x)` would drop a row, and that warning would hide the misses without one.
        data = {"y": x[1:] + 0.5 * x[:-1] + noise[1:], "x": x[1:], "last": x[:-1]}
        source, total = Regression(data, "y", ["x", "last"]), "x + last"
        targets = [Ratio("long_run", total), Ratio("share", "x", total)]
        return [estimate_ratio(source, targets=targets, standard_errors="hac")]


@dataclass(frozen=True)
class SmoothedReturns:
    """The market with a premium, in which each return carries over a share of the last."""

    n_periods: int
    persistence: float

    MARKET = Tangency(5, 0, "premium")

    @property
    def labels(self) -> dict[str, str]:
        return {"Design": "HAC, portfolio", "Cell": f"T = {self.n_periods}, ρ = {self.persistence}"}

    @property
    def targets(self) -> dict[str, Target]:
        return self.MARKET.targets

    def replicate(self, rng: np.random.Generator) -> list[Result]:
        mean, loading, own = self.MARKET.population
        shocks = rng.normal(size=(BURN_IN + self.n_periods, 1 + len(mean)))
        moves = autoregression(shocks, self.persistence) * math.sqrt(1 - self.persistence**2)
        returns = mean + moves[:, :1] * loading + moves[:, 1:] * own
        return [estimate_portfolio(returns, standard_errors="hac")]


@dataclass(frozen=True)
class SkewedMeans:
    """Lognormal spending in two arms, 20% higher in B, and visits that don't depend on it."""

    rows_in_a: int
    rows_in_b: int
    log_sd: float

    @property
    def labels(self) -> dict[str, str]:
        cell = f"n = {self.rows_in_a:,} and {self.rows_in_b:,}, σ = {self.log_sd}"
        return {"Design": "Skewed means", "Cell": cell}

    @property
    def targets(self) -> dict[str, Target]:
        return {"B over A": Target([0], [1.2]), "per visit in B": Target([1], [1.2 / 4])}

    def replicate(self, rng: np.random.Generator) -> list[Result]:
        arm = np.repeat([0, 1], [self.rows_in_a, self.rows_in_b])
        spend = rng.lognormal(-(self.log_sd**2) / 2, self.log_sd, len(arm)) * (1 + 0.2 * arm)
        data = {"arm": arm, "spend": spend, "visits": 1 + rng.poisson(3, len(arm))}
        targets = [
            Ratio("across", "spend[1]", "spend[0]"),
            Ratio("within", "spend[1]", "visits[1]"),
        ]
        return [estimate_ratio(Means(data, ["spend", "visits"], "arm"), targets=targets)]
