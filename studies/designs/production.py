"""y = 1.5x − 0.002x² + noise, with x ~ N(187.5, 70²)."""

import math
from dataclasses import dataclass

import numpy as np

from melo_engine import Result, estimate_production
from studies.simulation import Target, both_methods

LINEAR, QUADRATIC = 1.5, -0.002
INPUT_MEAN, INPUT_SD = 187.5, 70.0
SIGNAL_SD = math.hypot(
    (LINEAR + 2 * QUADRATIC * INPUT_MEAN) * INPUT_SD, math.sqrt(2) * QUADRATIC * INPUT_SD**2
)


@dataclass(frozen=True)
class OptimalInput:
    signal_to_noise: float
    n_rows: int
    offset: float = 0.0
    """How far the prices put the optimum above the mean input, in standard deviations."""

    @property
    def optimum(self) -> float:
        return INPUT_MEAN + self.offset * INPUT_SD

    @property
    def labels(self) -> dict[str, str]:
        offset = {"Offset": f"{self.offset:g}"} if self.offset else {}
        return offset | {"Signal/noise": f"{self.signal_to_noise:g}", "N": str(self.n_rows)}

    @property
    def targets(self) -> dict[str, Target]:
        return {"optimal input": Target([0], [self.optimum])}

    def replicate(self, rng: np.random.Generator) -> list[Result]:
        inputs = rng.normal(INPUT_MEAN, INPUT_SD, self.n_rows)
        noise = rng.normal(0, SIGNAL_SD / self.signal_to_noise, self.n_rows)
        data = {"x": inputs, "y": LINEAR * inputs + QUADRATIC * inputs**2 + noise}
        return [
            estimate_production(
                data,
                output="y",
                input="x",
                output_price=1.0,
                input_price=LINEAR + 2 * QUADRATIC * self.optimum,
                options=options,
            )
            for options in both_methods(rng)
        ]
