"""Probits, scored on the odds and the probability at chosen points."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from melo_engine import Result, estimate_probit
from studies.simulation import Floats, Target, sampler_options

INTERCEPT, SLOPES = 0.5, np.array([0.8, -1.2])
LARGE_SAMPLE, LARGE_SAMPLE_DRAWS = 200, 2048
"""A large sample's posterior is nearly normal, so fewer draws than the default suffice."""
HARD_DRAWS = 512


@dataclass(frozen=True)
class Odds:
    """P(y = 1) = Φ(0.5 + 0.8x₁ − 1.2x₂), with standard normal regressors."""

    n_rows: int
    points: tuple[tuple[float, float], ...] = ((1, 1), (0, 0))

    @property
    def labels(self) -> dict[str, str]:
        return {"N": str(self.n_rows)}

    @property
    def targets(self) -> dict[str, Target]:
        targets = {}
        for index, point in enumerate(self.points):
            chance = NormalDist().cdf(INTERCEPT + float(SLOPES @ point))
            targets[f"odds at {point}"] = Target([2 * index], [chance / (1 - chance)])
            targets[f"probability at {point}"] = Target([2 * index + 1], [chance])
        return targets

    def replicate(self, rng: np.random.Generator) -> list[Result]:
        regressors = rng.normal(size=(2, self.n_rows))
        latent = INTERCEPT + SLOPES @ regressors + rng.normal(size=self.n_rows)
        draws = LARGE_SAMPLE_DRAWS if self.n_rows >= LARGE_SAMPLE else None
        result = estimate_probit(
            {"x1": regressors[0], "x2": regressors[1], "y": (latent > 0).astype(float)},
            outcome="y",
            regressors=["x1", "x2"],
            at=[{"x1": first, "x2": second} for first, second in self.points],
            options=sampler_options(rng, draws),
        )
        return [result]


@dataclass(frozen=True)
class HardProbit:
    """The probability at one point of a quadratic in a lognormal x, or of a rare event."""

    kind: Literal["skewed, with its square", "rare event"]
    n_rows: int

    @property
    def labels(self) -> dict[str, str]:
        return {"Design": self.kind, "N": str(self.n_rows)}

    @property
    def targets(self) -> dict[str, Target]:
        return {"probability": Target([1], [NormalDist().cdf(self._index(np.ones(1))[0])])}

    def replicate(self, rng: np.random.Generator) -> list[Result]:
        x = rng.normal(size=self.n_rows)
        columns = {"x": x} if self.kind == "rare event" else {"x": np.exp(x), "x2": np.exp(2 * x)}
        events = self._index(columns["x"]) + rng.normal(size=self.n_rows) > 0
        result = estimate_probit(
            columns | {"y": events.astype(float)},
            outcome="y",
            regressors=list(columns),
            at=[dict.fromkeys(columns, 1.0)],
            options=sampler_options(rng, HARD_DRAWS),
        )
        return [result]

    def _index(self, x: Floats) -> Floats:
        return -2.2 + 0.5 * x if self.kind == "rare event" else -0.5 + 0.3 * x + 0.1 * x**2
