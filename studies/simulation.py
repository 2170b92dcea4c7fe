"""Repeats a design and records each estimate beside the truth."""

import math
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from melo_engine import Estimate, InputError, Options, Result

Floats = NDArray[np.float64]

NORMAL_CRITICAL = 1.959964
SAMPLER_DRAWS = 5000


@dataclass(frozen=True)
class Target:
    """Estimates that are scored together, by their positions in a result."""

    positions: Sequence[int]
    truth: Sequence[float]


class Design(Protocol):
    @property
    def labels(self) -> Mapping[str, str]:
        """What sets this design apart in its study, by column heading."""

    @property
    def targets(self) -> Mapping[str, Target]: ...

    def replicate(self, rng: np.random.Generator) -> Sequence[Result]:
        """One new sample's results: the closed form's, if there is one, then the sampler's."""


@dataclass(frozen=True)
class Outcomes:
    """Arrays of shape (replications, estimates), with NaN for what a result doesn't have."""

    error: Floats
    std_error: Floats
    wald_covers: Floats
    set_covers: Floats
    set_unbounded: Floats
    sampler_error: Floats
    sampler_wald_covers: Floats
    credible_covers: Floats
    plug_in_error: Floats
    plug_in_covers: Floats


@dataclass(frozen=True)
class Cell:
    """One design's replications."""

    labels: Mapping[str, str]
    outcomes: Mapping[str, Outcomes]
    warned: NDArray[np.bool_]
    warning_counts: Counter[str]
    refusals: Counter[str]


def sampler_options(rng: np.random.Generator, draws: int | None = SAMPLER_DRAWS) -> Options:
    return Options(method="sampler", draws=draws, seed=int(rng.integers(2**31)))


def both_methods(rng: np.random.Generator) -> list[Options]:
    return [Options(method="analytic"), sampler_options(rng)]


def simulate(design: Design, replications: int, seed: int = 0) -> Cell:
    # A stream of its own keeps a cell's figures the same whichever other cells run.
    rng = np.random.default_rng([seed, zlib.crc32(repr(design).encode())])
    targets = design.targets
    scores: dict[str, list[Floats]] = {name: [] for name in targets}
    codes: list[set[str]] = []
    refusals: Counter[str] = Counter()
    for _ in range(replications):
        try:
            results = design.replicate(rng)
        except InputError as refusal:
            refusals[refusal.code] += 1
            continue
        first, sampled = results[0].estimates, results[-1].estimates
        codes.append({warning.code for warning in results[0].warnings})
        for name, target in targets.items():
            pairs = zip(target.positions, target.truth, strict=True)
            scores[name].append(np.array([_score(first[i], sampled[i], true) for i, true in pairs]))
    return Cell(
        design.labels,
        {name: Outcomes(*np.moveaxis(np.array(rows), -1, 0)) for name, rows in scores.items()},
        np.array([bool(raised) for raised in codes]),
        Counter(code for raised in codes for code in sorted(raised)),
        refusals,
    )


def covers(pieces: Sequence[tuple[float | None, float | None]], value: float) -> bool:
    return any(
        (low is None or low <= value) and (high is None or value <= high) for low, high in pieces
    )


def _score(entry: Estimate, sampled: Estimate, truth: float) -> list[float]:
    """In the order of the fields of `Outcomes`."""
    robust, credible, plug_in = (
        entry.robust_confidence_set,
        sampled.credible_interval,
        entry.plug_in,
    )
    return [
        entry.estimate - truth,
        entry.std_error,
        covers([entry.confidence_interval], truth),
        math.nan if robust is None else covers(robust, truth),
        math.nan if robust is None else any(None in piece for piece in robust),
        sampled.estimate - truth,
        covers([sampled.confidence_interval], truth),
        covers([credible], truth) if credible else math.nan,
        plug_in.estimate - truth if plug_in else math.nan,
        abs(plug_in.estimate - truth) <= NORMAL_CRITICAL * plug_in.std_error
        if plug_in
        else math.nan,
    ]
