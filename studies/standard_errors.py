"""How often 95% intervals cover the truth with few clusters, and in panels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from melo_engine import Regression, Target, estimate_ratio
from melo_engine.numerics.arrays import Floats
from studies.markdown import percent, table

Columns = dict[str, Any]
TRUTH = 0.5
TARGETS = [Target("ratio", "x", "z")]


@dataclass(frozen=True)
class Design:
    title: str
    draw: Callable[[np.random.Generator], Columns]
    """The columns `x`, `z`, `error`, `unit` and, for a panel, `period`."""
    kinds: tuple[str, ...]


def clustered(sizes: Sequence[int], n_treated: int | None, rng: np.random.Generator) -> Columns:
    """Half of the variance of the errors, and of `x` unless it is a treatment, is the cluster's."""
    unit = np.repeat(np.arange(len(sizes)), sizes)
    shared, (x, z, error) = rng.normal(size=(2, len(sizes))), rng.normal(size=(3, len(unit)))
    x = x + shared[0, unit] if n_treated is None else (unit < n_treated) * 1.0
    return {"x": x, "z": z, "error": error + shared[1, unit], "unit": unit}


def panel(n_units: int, n_periods: int, common: float, rng: np.random.Generator) -> Columns:
    """`x` and the errors have an autocorrelation of 0.5, and shocks that all units share."""

    def series() -> Floats:
        shocks = rng.normal(size=(n_periods, n_units)) + common * rng.normal(size=(n_periods, 1))
        for period in range(1, n_periods):
            shocks[period] += 0.5 * shocks[period - 1]
        return shocks.ravel()

    period, unit = np.divmod(np.arange(n_units * n_periods), n_units)
    z = rng.normal(size=len(unit))
    return {"x": series(), "z": z, "error": series(), "unit": unit, "period": period}


def _clustered(title: str, sizes: Sequence[int], n_treated: int | None = None) -> Design:
    return Design(title, partial(clustered, sizes, n_treated), ("cluster", "cluster_jackknife"))


def _panel(n_units: int, n_periods: int, common: float) -> Design:
    shocks = "common shocks" if common else "independent"
    title = f"{n_units} units, {n_periods} periods, {shocks}"
    return Design(title, partial(panel, n_units, n_periods, common), ("hac", "driscoll_kraay"))


DESIGNS = [
    *(_clustered(f"{count} equal clusters", [20] * count) for count in (3, 5, 10, 20)),
    _clustered("10 clusters, one with half the rows", [180] + [20] * 9),
    *(_clustered(f"40 clusters, {n} treated", [10] * 40, n) for n in (1, 2, 3, 4, 8)),
    _panel(30, 10, 0),
    _panel(30, 50, 0),
    *(_panel(30, n_periods, 1) for n_periods in (10, 30, 50, 100, 200)),
]


def coverage(design: Design, replications: int, seed: int) -> dict[str, tuple[float, float]]:
    """For each kind of error: the shares of samples that MELO's interval covers, and that get a
    warning on their errors."""
    rng, outcomes = np.random.default_rng(seed), np.zeros((len(design.kinds), 2))
    for _ in range(replications):
        data = design.draw(rng)
        data["y"] = 2 * (TRUTH * data["x"] + data["z"]) + data["error"]
        roles: Any = {"cluster": "unit"}
        if "period" in data:
            roles = {"panel_column": "unit", "time_column": "period", "absorb": ["unit"]}
        for place, kind in enumerate(design.kinds):
            regression = Regression(data, "y", ["x", "z"])
            result = estimate_ratio(
                regression, targets=TARGETS, **roles | {"standard_errors": kind}
            )
            lower, upper = result.estimates[0].confidence_interval
            codes = {warning.code for warning in result.warnings}
            is_warned = bool(codes & {"few_clusters", "unreliable_interval"})
            outcomes[place] += lower <= TRUTH <= upper, is_warned
    return dict(zip(design.kinds, map(tuple, (outcomes / replications).tolist()), strict=True))


def coverage_blocks(results: Sequence[dict[str, tuple[float, float]]]) -> dict[str, str]:
    """`results` are those of `DESIGNS`."""
    rows: dict[str, list[dict[str, str]]] = {"jackknife": [], "panels": []}
    for design, found in zip(DESIGNS, results, strict=True):
        row = {"Design": design.title}
        for kind, (covered, warned) in found.items():
            row |= {f"`{kind}` covers": percent(covered), f"`{kind}` warns": percent(warned)}
        rows["jackknife" if "cluster" in found else "panels"].append(row)
    return {name: table(block) for name, block in rows.items()}
