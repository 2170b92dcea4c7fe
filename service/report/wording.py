"""The page's words for models, warnings and estimates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from melo_engine import Estimate, Result, ResultWarning
from service.report.numerals import figure

LONGEST_NAME = 60
MOST_COORDINATES = 3

MODEL_TITLES = {
    "quadratic_production": "Optimal input",
    "probit": "Odds and probabilities",
    "iv_system": "Instrumental variables",
    "portfolio": "Portfolio weights",
    "ratio": "Ratios of parameters",
}
COLUMN_WORDS = {
    "robust_confidence_set": "the robust set",
    "confidence_interval": "the confidence interval",
    "credible_interval": "the credible interval",
}
# Messages quote users' names, which must stay as they are.
FIELD_NAME = re.compile(rf"(?<![\w'\"])({'|'.join(COLUMN_WORDS)})(?![\w'\"])")


@dataclass(frozen=True)
class PlainWarning:
    code: str
    severity: str
    headline: str
    message: str


@dataclass(frozen=True)
class Label:
    name: str
    context: str = ""


def plain_warning(warning: ResultWarning) -> PlainWarning:
    return PlainWarning(
        warning.code,
        warning.severity,
        warning.title,
        FIELD_NAME.sub(lambda match: COLUMN_WORDS[match[1]], warning.message),
    )


def level_text(result: Result) -> str:
    return f"{100 * result.settings.confidence_level:g}%"


def shorten(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…"


def shown_of(shown: int, total: int, things: str, which: str = "first") -> str:
    return f"Only the {which} {shown:,} of {total:,} {things} are shown." if shown < total else ""


def labels(result: Result, entries: Sequence[Estimate]) -> list[Label]:
    """What tells these estimates apart. A probit's must be the first of its result."""
    if result.model == "quadratic_production":
        return [Label("Optimal input") for _ in entries]
    if result.model != "probit":
        return [Label(shorten(entry.name), shorten(entry.equation or "")) for entry in entries]
    points = [entry.at or {} for entry in entries]
    varying = {name for point in points for name in point if point[name] != points[0].get(name)}
    return [
        Label(entry.name.capitalize(), _point_text(index // 2 + 1, point, varying))
        for index, (entry, point) in enumerate(zip(entries, points, strict=True))
    ]


def _point_text(number: int, point: dict[str, float | str], varying: set[str]) -> str:
    # A categorical column's label says what its dummies say.
    spelt_out = tuple(f"{name}[" for name, value in point.items() if isinstance(value, str))
    names = sorted(
        (n for n in point if not n.startswith(spelt_out)), key=lambda n: n not in varying
    )
    shown = [f"{shorten(name)} = {_coordinate(point[name])}" for name in names[:MOST_COORDINATES]]
    more = ["…"] * (len(names) > MOST_COORDINATES)
    return f"point {number}: {', '.join(shown + more)}" if shown else f"point {number}"


def _coordinate(value: float | str) -> str:
    if isinstance(value, str):
        return shorten(value)
    # What the user typed is short and stays exact; a mean is rounded.
    exact = f"{value:.10g}"
    return exact.replace("-", "−") if float(exact) == value else figure(value)
