"""P(y = 1) = Φ(0.5 + 0.8x₁ − 1.2x₂), with standard normal regressors."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from melo_engine import Result, estimate_probit
from studies.simulation import Target, sampler_options

INTERCEPT, SLOPES = 0.5, np.array([0.8, -1.2])
LARGE_SAMPLE, LARGE_SAMPLE_DRAWS = 200, 2048
"""A large sample's posterior is nearly normal, so fewer draws than the default suffice."""


@dataclass(frozen=True)
class Odds:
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
