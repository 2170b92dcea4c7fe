"""Plateau curves: the profit that each estimate loses, and how often the intervals cover."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from melo_engine import ProductionResult, estimate_production
from melo_engine.models.production.result import CurveName
from melo_engine.numerics.arrays import Floats
from studies.markdown import number, percent, table

HIGHEST, PLATEAU, RISE, PRICE_RATIO = 280.0, 12.0, 5.0, 0.0056
"""As for maize: kilograms of nitrogen and tonnes of grain a hectare."""
N_DOSES = 8
PLATEAUS: tuple[CurveName, ...] = ("quadratic_plateau", "linear_plateau")

ROUND_CURVES: tuple[CurveName, ...] = ("quadratic", "quadratic_plateau")


@dataclass(frozen=True)
class Trial:
    """The output rises by `RISE` from no input to the knee, where a quadratic has its peak."""

    curve: CurveName
    plots: int
    knee: float
    noise: float
    errors: str = "classical"
    """`robust` has noise that grows with the input. With clusters, each block has its own knee."""
    blocks: int = 1

    @property
    def optimum(self) -> float:
        if self.curve == "linear_plateau":
            return self.knee
        return self.knee - PRICE_RATIO * self.knee**2 / (2 * RISE)

    def output(self, inputs: Floats) -> Floats:
        gap = 1 - inputs / self.knee
        gap = gap if self.curve == "quadratic" else np.maximum(gap, 0)
        return PLATEAU - RISE * (gap if self.curve == "linear_plateau" else gap**2)

    def lost_profit(self, inputs: Floats) -> Floats:
        """In units of output. An input outside the tested range is taken at the range's end."""
        chosen = np.append(self.optimum, np.clip(inputs, 0, HIGHEST))
        profit = self.output(chosen) - PRICE_RATIO * chosen
        return np.asarray(profit[0] - profit[1:])

    def estimate(self, rng: np.random.Generator, curve: CurveName) -> ProductionResult:
        dose, block = (
            np.arange(self.plots) % N_DOSES,
            np.arange(self.plots) // N_DOSES % self.blocks,
        )
        inputs, noise = dose * HIGHEST / (N_DOSES - 1), rng.normal(size=self.plots)
        keywords: Any = {"standard_errors": self.errors}
        if self.errors == "robust":
            noise *= 0.4 + 1.2 * inputs / HIGHEST
        if self.blocks > 1:
            noise = (noise + rng.normal(size=(self.blocks, N_DOSES))[block, dose]) / math.sqrt(2)
            keywords |= {"cluster": "block", "absorb": "block"}
        data = {"x": inputs, "y": self.output(inputs) + self.noise * noise, "block": block}
        prices = {"output_price": 1, "input_price": PRICE_RATIO}
        return estimate_production(data, output="y", input="x", curve=curve, **prices | keywords)


KNEES, NOISES = (90.0, 150.0, 210.0), (0.4, 1.0)
TRIALS = [Trial(*each) for each in product(PLATEAUS, (8, 32), KNEES, NOISES)]
OTHER_ERRORS = [
    Trial(curve, plots, 150.0, 1.0, errors, blocks)
    for curve in PLATEAUS
    for plots, errors, blocks in (
        (800, "classical", 1),
        (96, "robust", 1),
        (480, "cluster", 30),
        (96, "cluster", 6),
        (96, "cluster_jackknife", 6),
    )
]
FITTED_AS_QUADRATICS = [
    Trial(curve, plots, knee, 0.4)
    for curve, knee, plots in product(ROUND_CURVES, KNEES[1:], (8, 32, 320))
]


@dataclass(frozen=True)
class Outcome:
    """Means over the samples of one trial."""

    lost_profit: float
    plug_in_lost_profit: float
    std_error_over_spread: float
    interval_covers: float
    set_covers: float
    credible_covers: float
    warned: float
    misfit: float
    silent_misses: float


def replicate(
    trial: Trial, replications: int, seed: int, curve: CurveName | None = None
) -> Outcome:
    """`curve` is the one that is fitted, if not the true one."""
    rng, truth, rows = np.random.default_rng(seed), trial.optimum, []
    for _ in range(replications):
        result = trial.estimate(rng, curve or trial.curve)
        (entry,), codes = result.estimates, {warning.code for warning in result.warnings}
        sets = [entry.confidence_interval], entry.robust_confidence_set, [entry.credible_interval]
        covers = [any(_holds(piece, truth) for piece in pieces or ()) for pieces in sets]
        plug_in = entry.plug_in.estimate if entry.plug_in else HIGHEST
        flags = [bool(codes), "lack_of_fit" in codes, not (codes or covers[0])]
        rows.append([entry.estimate, plug_in, entry.std_error, *covers, *flags])
    estimates, plug_ins, errors, *shares = np.array(rows).T
    return Outcome(
        float(trial.lost_profit(estimates).mean()),
        float(trial.lost_profit(plug_ins).mean()),
        float(np.sqrt(np.mean(errors**2)) / estimates.std(ddof=1)),
        *np.mean(shares, axis=1).tolist(),
    )


def _holds(piece: tuple[float | None, float | None] | None, truth: float) -> bool:
    if piece is None:
        return False
    low, high = piece
    return (low is None or low <= truth) and (high is None or truth <= high)


def mean_loss_ratio(outcomes: Sequence[Outcome]) -> float:
    return float(np.mean([each.lost_profit / each.plug_in_lost_profit for each in outcomes]))


def plateau_blocks(
    trials: Sequence[Outcome], other_errors: Sequence[Outcome], as_quadratics: Sequence[Outcome]
) -> dict[str, str]:
    """The outcomes of `TRIALS`, `OTHER_ERRORS` and `FITTED_AS_QUADRATICS`."""
    half = len(TRIALS) // 2
    means = [number(mean_loss_ratio(each), 2) for each in (trials, trials[:half], trials[half:])]
    summary = (
        f"Averaged over the {len(TRIALS)} designs, MELO loses {means[0]} of the profit that the "
        f"plug-in loses: {means[1]} on quadratic plateaus, and {means[2]} on linear ones."
    )
    cautions = [
        _design(trial)
        | {
            "Interval covers": percent(outcome.interval_covers),
            "`lack_of_fit`": percent(outcome.misfit),
            "Silent misses": percent(outcome.silent_misses),
        }
        for trial, outcome in zip(FITTED_AS_QUADRATICS, as_quadratics, strict=True)
    ]
    return {
        "lost-profit": summary,
        "trials": table(list(map(_row, TRIALS, trials))),
        "other-errors": table(list(map(_row, OTHER_ERRORS, other_errors))),
        "as-quadratics": table(cautions),
    }


def _design(trial: Trial) -> dict[str, str]:
    blocks = f" in {trial.blocks} blocks" * (trial.blocks > 1)
    errors = f", `{trial.errors}`" * (trial.errors != "classical")
    return {
        "True curve": trial.curve.replace("_", " "),
        "Plots": f"{trial.plots}{blocks}{errors}",
        "Knee": f"{trial.knee:g}",
        "Noise": f"{trial.noise:g}",
    }


def _row(trial: Trial, outcome: Outcome) -> dict[str, str]:
    return _design(trial) | {
        "Lost profit over the plug-in's": f"{mean_loss_ratio([outcome]):.2f}",
        "Std. error over spread": f"{outcome.std_error_over_spread:.2f}",
        "Interval covers": percent(outcome.interval_covers),
        "Set covers": percent(outcome.set_covers),
        "Credible covers": percent(outcome.credible_covers),
        "Warned": percent(outcome.warned),
        "Silent misses": percent(outcome.silent_misses),
    }
