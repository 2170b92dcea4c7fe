"""Average effects, transforms and rescaled credible intervals, against simulated truth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from melo_engine import (
    AverageEffect,
    Equation,
    InputError,
    Regression,
    Result,
    Target,
    estimate_iv_system,
    estimate_ratio,
)
from studies.markdown import number, percent, table
from studies.simulation import Floats

Truths = dict[str, float]
SAMPLER = {"draws": 1024}
RESPONSES: dict[str, Callable[[Floats], Floats]] = {
    "linear": lambda index: index + 3,
    "probit": special.ndtr,
    "logit": special.expit,
    "poisson": np.exp,
}


@dataclass(frozen=True)
class Design:
    title: str
    replicate: Callable[[np.random.Generator], tuple[Result, Truths]]


def average_effects(
    family: Any, rows: int, clusters: int | None, rng: np.random.Generator
) -> tuple[Result, Truths]:
    """x and its square, a treatment that depends on x, and their interaction.

    In clusters, half of the variance of x and a third of the error's are the cluster's."""
    cluster = np.arange(rows) % (clusters or rows)
    x, error = rng.normal(size=(2, rows))
    if clusters:
        x = (x + rng.normal(size=clusters)[cluster]) / np.sqrt(2)
        error = (np.sqrt(2) * error + rng.normal(size=clusters)[cluster]) / np.sqrt(3)
    treated = 1.0 * (rng.random(rows) < special.expit(x / 2))

    def mean(x: Floats, treated: Floats | float) -> Floats:
        return RESPONSES[family](-0.3 + 0.6 * x - 0.1 * x**2 + treated * (0.6 - 0.2 * x))

    if family == "linear":
        outcome = mean(x, treated) + error * (0.5 + np.abs(x) / 2)
    elif family == "poisson":
        outcome = 1.0 * rng.poisson(
            mean(x, treated) * (np.exp(error / 2 - 1 / 8) if clusters else 1)
        )
    else:
        outcome = 1.0 * (special.ndtr(error) < mean(x, treated))
    keywords: dict[str, Any] = {"cluster": "cluster"} if clusters else {}
    if family == "linear" and not clusters:
        keywords["standard_errors"] = "robust"
    data = {"y": outcome, "x": x, "d": treated, "cluster": cluster}
    result = estimate_ratio(
        Regression(data, "y", ["x", "x^2", "d", "x:d"], family),
        average_effects=[
            AverageEffect("x", name="slope"),
            AverageEffect("d", name="difference"),
            AverageEffect("d", "ratio", name="ratio"),
        ],
        method="sampler",
        sampler=SAMPLER,
        **keywords,
    )
    without, under = (float(mean(x, value).mean()) for value in (0.0, 1.0))
    slope = float((mean(x + 1e-5, treated) - mean(x - 1e-5, treated)).mean() / 2e-5)
    return result, {"slope": slope, "difference": under - without, "ratio": under / without}


def odds_ratio(rows: int, rng: np.random.Generator) -> tuple[Result, Truths]:
    x, treated = rng.normal(size=rows), np.arange(rows) % 2
    outcome = 1.0 * (rng.random(rows) < special.expit(-0.5 + 0.7 * x + treated))
    source = Regression({"y": outcome, "x": x, "d": treated}, "y", ["x", "d"], "logit")
    result = estimate_ratio(source, targets=[Target("exp(b)", "exp(d)")], sampler=SAMPLER)
    return result, {"exp(b)": np.e}


def median_dose(trials: int, rng: np.random.Generator) -> tuple[Result, Truths]:
    dose = 2.0 ** np.arange(6)
    data = {"dead": rng.binomial(trials, special.ndtr(np.log(dose / 7))), "dose": dose}
    source = Regression(data, "dead", ["log(dose)"], "probit", trials=trials)
    target = Target("median dose", "-intercept", "`log(dose)`", "exp")
    return estimate_ratio(source, targets=[target], sampler=SAMPLER), {"median dose": 7.0}


def few_clusters(model: Any, clusters: int, rng: np.random.Generator) -> tuple[Result, Truths]:
    """Each cluster of 30 rows has its own error and, but for a probit, its own slope."""
    cluster = np.arange(30 * clusters) % clusters
    z, w, noise, shock = rng.normal(size=(4, len(cluster)))
    level, tilt = rng.normal(size=(2, clusters))[:, cluster]
    keywords: dict[str, Any] = {"cluster": "cluster", "method": "sampler", "sampler": SAMPLER}
    if model == "iv":
        x = z + (shock + noise) / 2
        data = {"y": x + level + tilt * z / 2 + noise, "x": x, "z": z, "cluster": cluster}
        equations = [Equation("y", ["x"])]
        return estimate_iv_system(data, equations=equations, instruments=["z"], **keywords), {
            "x": 1
        }
    if model == "linear":
        outcome = z + (2 + tilt / 2) * w + level + noise
        target, truth = Target("ratio", "z", "w"), 0.5
    else:
        outcome = 1.0 * (0.3 + 0.5 * z + (level + 2 * noise) / np.sqrt(5) > 0)
        target, truth = Target("probability", "normal_cdf(intercept)"), float(special.ndtr(0.3))
    source = Regression({"y": outcome, "z": z, "w": w, "cluster": cluster}, "y", ["z", "w"], model)
    return estimate_ratio(source, targets=[target], **keywords), {target.name: truth}


DESIGNS = [
    *(
        Design(f"{family.capitalize()}, {rows} rows", partial(average_effects, family, rows, None))
        for family in RESPONSES
        for rows in (80, 400)
    ),
    *(
        Design(
            f"{title}, 400 rows in 40 clusters", partial(average_effects, title.lower(), 400, 40)
        )
        for title in ("Probit", "Poisson")
    ),
    *(Design(f"Logit, {rows} rows", partial(odds_ratio, rows)) for rows in (32, 200)),
    *(Design(f"Probit, 6 doses of {each}", partial(median_dose, each)) for each in (8, 40)),
    *(
        Design(f"{title}, {clusters} clusters", partial(few_clusters, title.lower(), clusters))
        for title in ("Linear", "Probit", "IV")
        for clusters in (5, 40)
    ),
]


@dataclass(frozen=True)
class Outcome:
    design: str
    target: str
    covered: float
    credibly_covered: float
    error_ratio: float
    warned: float


def outcomes(design: Design, replications: int, seed: int) -> list[Outcome]:
    """A sample that is refused, as one with no events is, is drawn again."""
    rng, figures, done = np.random.default_rng(seed), dict[str, list[list[float]]](), 0
    while done < replications:
        try:
            result, truths = design.replicate(rng)
        except InputError as error:
            if error.code != "constant_column":
                raise
            continue
        done += 1
        is_warned = any(each.severity != "info" for each in result.warnings)
        for entry in result.estimates:
            if (truth := truths.get(entry.name)) is not None and entry.credible_interval:
                intervals = entry.confidence_interval, entry.credible_interval
                plug_in = entry.plug_in.estimate if entry.plug_in else np.inf
                row = [float(low <= truth <= high) for low, high in intervals]
                row += [is_warned, abs(entry.estimate - truth), abs(plug_in - truth)]
                figures.setdefault(entry.name, []).append(row)
    found = []
    for name, rows in figures.items():
        covered, credibly, warned = np.mean(rows, axis=0)[:3]
        own, plug_in = np.median(rows, axis=0)[3:]
        found.append(Outcome(design.title, name, covered, credibly, own / plug_in, warned))
    return found


def outcomes_table(found: Sequence[Outcome]) -> str:
    return table(
        [
            {
                "Design": each.design,
                "Target": each.target,
                "Confidence": percent(each.covered),
                "Credible": percent(each.credibly_covered),
                "Error": number(each.error_ratio),
                "Warned": percent(each.warned),
            }
            for each in found
        ]
    )
