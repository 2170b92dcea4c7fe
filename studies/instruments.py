"""How often the intervals and sets after instrumental variables cover the truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from melo_engine import Equation, Options, Target, estimate_iv_system
from melo_engine.results.types import ConfidenceSet
from studies.markdown import percent, table

Columns = dict[str, Any]
ROWS, DRAWS = 300, 2000
ONE = [Equation("y", ["x"], ["w"])]


@dataclass(frozen=True)
class Design:
    title: str
    draw: Callable[[np.random.Generator], Columns]
    """The instruments are the columns whose names start with z."""
    truth: float
    """Of the target or, without one, of the first coefficient."""
    request: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Rates:
    interval: float
    silent_misses: float
    robust_set: float
    """Among the samples that have one; NaN where under a tenth do."""
    set_length: float
    warned: float


def market(
    strength: float, count: int, correlation: float, rng: np.random.Generator, n_clusters: int = 0
) -> Columns:
    """y = x + 2w + u. The first-stage F is about `strength`, with `count` instruments. In clusters,
    half of the variance of the instruments and the errors is shared."""
    shocks, cluster = rng.normal(size=(count + 2, ROWS)), np.arange(ROWS) % max(n_clusters, 1)
    if n_clusters:
        shocks = (shocks + rng.normal(size=(count + 2, n_clusters))[:, cluster]) / math.sqrt(2)
    *instruments, u, v = shocks
    x = math.sqrt((strength - 1) / ROWS) * sum(instruments)
    x += correlation * u + math.sqrt(1 - correlation**2) * v
    w = rng.normal(size=ROWS)
    columns = {"y": x + 2 * w + u, "x": x, "w": w, "cluster": cluster}
    return columns | {f"z{place}": each for place, each in enumerate(instruments)}


def curve(rng: np.random.Generator) -> Columns:
    """The peak is at x = 1, and both x and its square are endogenous."""
    data = market(300, 1, 0.5, rng)
    return data | {"y": data["y"] - data["x"] ** 2 / 2, "z1": data["z0"] ** 2}


def two_regressors(strength: float, rng: np.random.Generator) -> Columns:
    """`w` is endogenous too, and has instruments as weak as those of `x`."""
    data = market(strength, 4, 0.9, rng)
    u, own = (
        data["y"] - data["x"] - 2 * data["w"],
        data["z0"] + data["z1"] - data["z2"] - data["z3"],
    )
    w = math.sqrt((strength - 1) / ROWS) * own + 0.5 * u + math.sqrt(0.75) * data["w"]
    return data | {"w": w, "y": data["x"] + 2 * w + u}


def supply_and_demand(strength: float, rng: np.random.Generator) -> Columns:
    """The slopes are −0.8 and 1.2, so buyers bear 0.6 of a tax."""
    income, cost, u, v = rng.normal(size=(4, ROWS))
    shift = math.sqrt(2 * (strength - 1) / ROWS)
    price = (shift * (income + cost) + u - v) / 2
    return {"q": shift * income - 0.8 * price + u, "price": price, "income": income, "cost": cost}


def _of_market(target: Target, truth: float, title: str, *cells: tuple[float, int]) -> list[Design]:
    return [
        Design(
            f"{title}, F = {strength}, {count} instrument{'s' * (count > 1)}",
            partial(market, strength, count, 0.9),
            truth,
            {"targets": [target]},
        )
        for strength, count in cells
    ]


RATIO = Target("ratio", "x", "w")
CELLS = (200, 3), (50, 3), (20, 1), (20, 3), (20, 10), (5, 3)
INCIDENCE = {
    "equations": [
        Equation("q", ["price"], [shifter], shifter[0]) for shifter in ("income", "cost")
    ],
    "targets": [Target("share", "c.price", "c.price - i.price")],
}
TARGETS = [
    *_of_market(RATIO, 0.5, "A linear ratio", *CELLS),
    *_of_market(Target("product", "x * w"), 2.0, "A product", *CELLS),
    *_of_market(Target("growth", "exp(x)"), math.e, "An exponential", (200, 3), (20, 3)),
    Design(
        "The peak of an endogenous quadratic",
        curve,
        1.0,
        {
            "equations": [Equation("y", ["x", "x^2"], ["w"])],
            "targets": [Target("peak", "-x", "2 * `x^2`")],
            "standard_errors": "robust",
        },
    ),
    *(
        Design(
            f"Across two equations, F = {each}", partial(supply_and_demand, each), 0.6, INCIDENCE
        )
        for each in (200, 20)
    ),
    *(
        Design(
            f"A linear ratio, {count} clusters, `{kind}`",
            partial(market, 600, 1, 0.5, n_clusters=count),
            0.5,
            {"targets": [RATIO], "cluster": "cluster", "standard_errors": kind},
        )
        for count in (10, 50)
        for kind in ("cluster", "cluster_jackknife")
    ),
]
SETS = [
    Design(f"{title}, `{kind}`", draw, 1.0, {"robust_set": kind} | request)
    for title, draw, request in (
        ("10 instruments, F = 2", partial(market, 2, 10, 0.9), {}),
        ("10 instruments, F = 10", partial(market, 10, 10, 0.9), {}),
        ("30 instruments, F = 3", partial(market, 3, 30, 0.9), {}),
        *(
            (
                f"Two regressors, 4 instruments, F = {strength}",
                partial(two_regressors, strength),
                {"equations": [Equation("y", ["x", "w"])]},
            )
            for strength in (2, 20)
        ),
    )
    for kind in ("anderson_rubin", "clr")
]


def rates(design: Design, replications: int, seed: int) -> Rates:
    rng, found = np.random.default_rng(seed), []
    for _ in range(replications):
        data = design.draw(rng)
        request: dict[str, Any] = {
            "equations": ONE,
            "instruments": [name for name in data if name[0] == "z"],
        }
        request |= design.request
        result = estimate_iv_system(data, options=Options(draws=DRAWS), **request)
        entry = result.estimates[-1 if "targets" in design.request else 0]
        # The test of valid instruments rejects in one sample of twenty, by design.
        codes = {each.code for each in result.warnings if each.severity != "info"}
        is_warned = bool(codes - {"overidentification_rejected"})
        covers = _measured([entry.confidence_interval], design.truth)[0]
        found.append((covers, is_warned, *_measured(entry.robust_confidence_set, design.truth)))
    covered, warned, in_set, lengths = np.transpose(found)
    has_set = ~np.isnan(in_set)
    return Rates(
        covered.mean(),
        ((1 - covered) * (1 - warned)).mean(),
        in_set[has_set].mean() if has_set.mean() > 0.1 else math.nan,
        float(np.median(lengths)),
        warned.mean(),
    )


def _measured(intervals: ConfidenceSet | None, truth: float) -> tuple[float, float]:
    """Whether it holds the truth, and its length."""
    if intervals is None:
        return math.nan, math.nan
    ends = [
        (-math.inf if low is None else low, math.inf if high is None else high)
        for low, high in intervals
    ]
    return any(low <= truth <= high for low, high in ends), sum(high - low for low, high in ends)


def rate_blocks(targets: Sequence[Rates], sets: Sequence[Rates]) -> dict[str, str]:
    """Those of `TARGETS` and of `SETS`."""

    def shown(share: float) -> str:
        return "–" if math.isnan(share) else percent(share)

    of_targets = [
        {
            "Design": design.title,
            "Interval covers": shown(found.interval),
            "Set covers": shown(found.robust_set),
            "Warned": shown(found.warned),
            "Missed with no warning": shown(found.silent_misses),
        }
        for design, found in zip(TARGETS, targets, strict=True)
    ]
    of_sets = [
        {
            "Design": design.title,
            "Set covers": shown(found.robust_set),
            "Median length": f"{found.set_length:.2f}".replace("inf", "unbounded"),
            "Wald interval covers": shown(found.interval),
            "Warned": shown(found.warned),
        }
        for design, found in zip(SETS, sets, strict=True)
    ]
    return {"targets": table(of_targets), "sets": table(of_sets)}
