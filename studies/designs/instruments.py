"""The paper's market, and one equation with strong endogeneity."""

import math
from dataclasses import dataclass

import numpy as np

from melo_engine import Equation, Result, estimate_iv_system
from studies.simulation import Target, both_methods

# Demand q = 0.2 − 0.8p + 1.5z₁ and supply q = −0.5 + 1.2p − z₂, solved for q and p.
REDUCED_FORM = {"q": (-0.08, 0.9, -0.4), "p": (0.35, 0.75, 0.5)}
MARKET = [Equation("q", ["p"], ["z1"], "demand"), Equation("q", ["p"], ["z2"], "supply")]
ERROR_CORRELATION = 0.9


@dataclass(frozen=True)
class SupplyAndDemand:
    signal_to_noise: float
    n_rows: int

    @property
    def labels(self) -> dict[str, str]:
        return {"Signal/noise": f"{self.signal_to_noise:g}", "N": str(self.n_rows)}

    @property
    def targets(self) -> dict[str, Target]:
        # Each equation's estimates are its price slope, its intercept and its shifter.
        return {
            "demand slope": Target([0], [-0.8]),
            "demand shifter": Target([2], [1.5]),
            "supply slope": Target([3], [1.2]),
            "supply shifter": Target([5], [-1.0]),
        }

    def replicate(self, rng: np.random.Generator) -> list[Result]:
        z1, z2 = rng.normal(size=(2, self.n_rows))
        data = {"z1": z1, "z2": z2}
        for name, (constant, first, second) in REDUCED_FORM.items():
            noise = rng.normal(0, math.hypot(first, second) / self.signal_to_noise, self.n_rows)
            data[name] = constant + first * z1 + second * z2 + noise
        return [
            estimate_iv_system(data, equations=MARKET, options=options)
            for options in both_methods(rng)
        ]


@dataclass(frozen=True)
class StrongEndogeneity:
    """y = x + u and x = π′z + v, where u and v have unit variance and are highly correlated."""

    n_instruments: int
    expected_f: float
    n_rows: int = 200

    @property
    def labels(self) -> dict[str, str]:
        return {"Instruments": str(self.n_instruments), "Expected F": f"{self.expected_f:g}"}

    @property
    def targets(self) -> dict[str, Target]:
        return {"slope": Target([0], [1.0])}

    def replicate(self, rng: np.random.Generator) -> list[Result]:
        instruments = rng.normal(size=(self.n_instruments, self.n_rows))
        shared, own = rng.normal(size=(2, self.n_rows))
        x = math.sqrt((self.expected_f - 1) / self.n_rows) * instruments.sum(axis=0) + shared
        y = x + ERROR_CORRELATION * shared + math.sqrt(1 - ERROR_CORRELATION**2) * own
        columns = {f"z{index}": column for index, column in enumerate(instruments)}
        return [
            estimate_iv_system(
                columns | {"x": x, "y": y},
                equations=[Equation("y", ["x"])],
                instruments=list(columns),
                options=options,
            )
            for options in both_methods(rng)
        ]
