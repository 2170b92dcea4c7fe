"""MELO after Poisson regressions and conditional logits, against the simulated truth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from melo_engine import Options, Regression, Target, estimate_ratio
from melo_engine.common.options import StandardErrors
from melo_engine.numerics.arrays import Floats
from studies.markdown import percent, table

SLOPES = np.array([0.4, -0.8])
TARGETS = [Target("a/b", "a", "b"), Target("exp(a)", "exp(a)")]
TRUTH = np.array([SLOPES[0] / SLOPES[1], np.exp(SLOPES[0])])
DRAWS = 1024


@dataclass(frozen=True)
class Design:
    title: str
    draw: Callable[[np.random.Generator], Regression]
    errors: StandardErrors = "classical"
    roles: dict[str, Any] = field(default_factory=dict)


def counts(
    n_units: int, n_periods: int, level: float, frailty: float, rng: np.random.Generator
) -> Regression:
    """With several periods, `a` moves with the unit's effect. `frailty` is the standard deviation
    of the log of an unobserved factor of each row's mean."""
    period, unit = np.divmod(np.arange(n_units * n_periods), n_units)
    (a, b), exposure = rng.normal(size=(2, len(unit))) / 2, rng.uniform(0.5, 2, len(unit))
    effects = (n_periods > 1) * (rng.normal(size=n_units)[unit] / 2 + 0.1 * period)
    a = a + effects / 2
    index = level + effects + SLOPES @ [a, b] + frailty * rng.normal(size=len(unit))
    data = {"y": rng.poisson(exposure * np.exp(index)), "a": a, "b": b, "exposure": exposure}
    data |= {"unit": unit, "period": period}
    return Regression(data, "y", ["a", "b"], "poisson", exposure="exposure")


def choices(n_people: int, n_tasks: int, size: int, rng: np.random.Generator) -> Regression:
    a, b = rng.normal(size=(2, n_people * n_tasks, size))
    utility = SLOPES[0] * a + SLOPES[1] * b + rng.gumbel(size=a.shape)
    task = np.arange(a.size) // size
    data = {"y": (utility == utility.max(axis=1, keepdims=True)).ravel(), "task": task}
    data |= {"a": a.ravel(), "b": b.ravel(), "unit": task // n_tasks}
    return Regression(data, "y", ["a", "b"], "conditional_logit", group="task")


CLUSTERS = {"cluster": "unit"}
EFFECTS = {"absorb": ["unit", "period"]}
DESIGNS = [
    Design("Poisson, 100 rows", partial(counts, 100, 1, 0.5, 0)),
    Design("Poisson, 2,000 rows, about 130 events", partial(counts, 2000, 1, -3, 0)),
    Design("Poisson, 100 rows, `robust`", partial(counts, 100, 1, 0.5, 0), "robust"),
    Design("Overdispersed, 400 rows", partial(counts, 400, 1, 0.5, 0.6)),
    Design("Overdispersed, 400 rows, `robust`", partial(counts, 400, 1, 0.5, 0.6), "robust"),
    Design("Poisson, two effects, 100 × 4", partial(counts, 100, 4, 0, 0), roles=EFFECTS),
    Design(
        "Overdispersed, two effects, 100 × 4, `cluster`",
        partial(counts, 100, 4, 0.5, 0.6),
        "cluster",
        EFFECTS | CLUSTERS,
    ),
    Design("60 choices of 3", partial(choices, 60, 1, 3)),
    Design("300 choices of 4", partial(choices, 300, 1, 4)),
    Design(
        "50 people, 6 choices of 3 each, `cluster`", partial(choices, 50, 6, 3), "cluster", CLUSTERS
    ),
]


def replicate(design: Design, replications: int, seed: int) -> Floats:
    """In shape (replications, targets, 5): whether the confidence and the credible interval cover,
    the errors of MELO and of the plug-in, and whether any warning is above an `info`."""
    rng, found = np.random.default_rng(seed), []
    for replication in range(replications):
        options = Options(standard_errors=design.errors, draws=DRAWS, seed=replication)
        result = estimate_ratio(design.draw(rng), targets=TARGETS, options=options, **design.roles)
        is_warned = any(warning.severity != "info" for warning in result.warnings)
        for entry, truth in zip(result.estimates, TRUTH, strict=True):
            assert entry.credible_interval and entry.plug_in
            intervals = (entry.confidence_interval, entry.credible_interval)
            errors = (entry.estimate - truth, entry.plug_in.estimate - truth)
            found.append([*(low <= truth <= high for low, high in intervals), *errors, is_warned])
    return np.reshape(found, (replications, len(TARGETS), -1))


def family_table(outcomes: Sequence[Floats]) -> str:
    """`outcomes` are those of `DESIGNS`."""
    rows = []
    for design, found in zip(DESIGNS, outcomes, strict=True):
        for target, means, squares in zip(
            TARGETS, found.mean(axis=0), (found**2).mean(axis=0), strict=True
        ):
            rows.append(
                {
                    "Design": design.title,
                    "Target": target.name,
                    "Interval covers": percent(means[0]),
                    "Credible interval covers": percent(means[1]),
                    "Error over the plug-in's": f"{np.sqrt(squares[2] / squares[3]):.2f}",
                    "Warned": percent(means[4]),
                }
            )
    return table(rows)
