"""The figures that describe one target in one cell."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from studies.simulation import Cell, Floats


@dataclass(frozen=True)
class Summary:
    """Errors are absolute, and averaged over a target's estimates first. NaN means "none"."""

    labels: Mapping[str, str]
    target: str
    replications: int
    refused: int
    mean_error: float
    median_error: float
    mean_squared_error: float
    sampler_mean_error: float
    plug_in_mean_error: float
    plug_in_median_error: float
    plug_in_missing: float
    std_error_over_spread: float
    wald_coverage: float
    sampler_wald_coverage: float
    plug_in_coverage: float
    credible_coverage: float
    set_coverage: float
    set_unbounded: float
    warned: float
    commonest_warning: str
    unwarned: int
    unwarned_coverage: float
    silent_misses: float
    """The share of all intervals that miss the truth with no warning."""


def summarise(cell: Cell) -> list[Summary]:
    return [_summarise(cell, target) for target in cell.outcomes]


def _summarise(cell: Cell, target: str) -> Summary:
    outcomes, quiet = cell.outcomes[target], ~cell.warned
    errors = np.abs(outcomes.error).mean(axis=1)
    plug_in_errors = np.abs(outcomes.plug_in_error).mean(axis=1)
    existing = plug_in_errors[~np.isnan(plug_in_errors)]
    return Summary(
        labels=cell.labels,
        target=target,
        replications=len(errors),
        refused=cell.refusals.total(),
        mean_error=_mean(errors),
        median_error=float(np.median(errors)),
        mean_squared_error=_mean(outcomes.error**2),
        sampler_mean_error=_mean(np.abs(outcomes.sampler_error)),
        plug_in_mean_error=_mean(existing),
        plug_in_median_error=float(np.median(existing)) if existing.size else math.nan,
        plug_in_missing=1 - existing.size / len(errors),
        std_error_over_spread=_mean(outcomes.std_error) / _mean(outcomes.error.std(axis=0, ddof=1)),
        wald_coverage=_mean(outcomes.wald_covers),
        sampler_wald_coverage=_mean(outcomes.sampler_wald_covers),
        plug_in_coverage=_mean(outcomes.plug_in_covers),
        credible_coverage=_mean(outcomes.credible_covers),
        set_coverage=_mean(outcomes.set_covers),
        set_unbounded=_mean(outcomes.set_unbounded),
        warned=float(cell.warned.mean()),
        commonest_warning="".join(code for code, _ in cell.warning_counts.most_common(1)),
        unwarned=int(quiet.sum()),
        unwarned_coverage=_mean(outcomes.wald_covers[quiet]),
        silent_misses=_mean((1 - outcomes.wald_covers) * quiet[:, None]),
    )


def _mean(values: Floats) -> float:
    existing = values[~np.isnan(values)]
    return float(existing.mean()) if existing.size else math.nan
