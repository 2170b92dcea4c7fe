"""Every simulation study, with its cells."""

from collections.abc import Sequence
from dataclasses import dataclass

from studies.designs.instruments import StrongEndogeneity, SupplyAndDemand
from studies.designs.portfolio import Tangency
from studies.designs.probit import HardProbit, Odds
from studies.designs.production import OptimalInput
from studies.designs.regressions import LongRun, Panel, SkewedMeans, SmoothedReturns, Survey
from studies.simulation import Design


@dataclass(frozen=True)
class Study:
    key: str
    """Names its tables in the page, and its rows in published.csv."""
    title: str
    designs: Sequence[Design]
    from_paper: bool = False


STUDIES = [
    Study(
        "input",
        "Optimal input",
        [OptimalInput(signal, rows) for signal in (0.1, 1, 5, 20) for rows in (20, 50, 500)],
        from_paper=True,
    ),
    Study("odds", "Odds", [Odds(rows) for rows in (20, 50, 500, 1000)], from_paper=True),
    Study(
        "tangency",
        "Tangency portfolio",
        [Tangency(assets, periods) for assets in (10, 25, 50, 100) for periods in (120, 240)],
        from_paper=True,
    ),
    Study(
        "market",
        "Supply and demand",
        [
            SupplyAndDemand(signal, rows)
            for signal in (0.1, 0.5, 1, 5)
            for rows in (20, 50, 100, 1000, 20_000)
        ],
        from_paper=True,
    ),
    Study(
        "far-optimum",
        "Optimum far from the middle",
        [
            OptimalInput(signal, rows, offset)
            for offset in (1, 2.5)
            for signal in (1, 5)
            for rows in (20, 50, 500)
        ],
    ),
    Study(
        "far-odds",
        "Odds of a likely or rare event",
        [Odds(rows, (point,)) for point in ((1, -0.5), (-1, 1.5)) for rows in (50, 200)],
    ),
    Study(
        "hard-probit",
        "Skewed regressor, rare event",
        [
            *(HardProbit("skewed, with its square", rows) for rows in (50, 200, 1000)),
            *(HardProbit("rare event", rows) for rows in (200, 500)),
        ],
    ),
    Study(
        "many-assets",
        "Many assets, limits, no premium",
        [
            *(Tangency(assets, 120, "premium") for assets in (10, 30, 60, 100, 115)),
            *(Tangency(assets, 600, "premium") for assets in (10, 100)),
            *(Tangency(assets, 120, "premium", "Ledoit–Wolf") for assets in (10, 100, 200)),
            *(Tangency(assets, 120, "premium", "long-only") for assets in (10, 60)),
            *(Tangency(assets, 120, "no premium") for assets in (10, 50)),
        ],
    ),
    Study(
        "endogeneity",
        "Strong endogeneity",
        [StrongEndogeneity(count, f) for count in (1, 4, 16) for f in (2, 6, 12, 25, 100)],
    ),
]

REGRESSIONS: list[Design] = [
    *(Panel(firms) for firms in (10, 30, 200)),
    *(Survey(rows, ratio) for rows in (100, 1000) for ratio in (3, 20)),
    *(LongRun(periods, rho) for periods in (100, 500) for rho in (0.3, 0.8)),
    *(SmoothedReturns(periods, rho) for periods in (120, 600) for rho in (0.2, 0.5)),
    *(
        SkewedMeans(*rows, log_sd)
        for log_sd in (0.5, 1.5)
        for rows in ((30, 30), (300, 30), (1000, 1000))
    ),
]
"""They run apart from the others, by the closed form alone."""
