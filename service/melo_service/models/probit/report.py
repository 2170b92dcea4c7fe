"""This model's part of the report."""

from collections.abc import Sequence

from melo_engine import Estimate, ProbitResult
from melo_service.models.model import Report
from melo_service.models.probit.picture import probability_picture
from melo_service.report.comparison import comparison
from melo_service.report.effects import effects_picture
from melo_service.report.numerals import figure, share
from melo_service.report.panels import Panel, coefficient_panel
from melo_service.report.wording import Label, plain_labels, shorten

MOST_COORDINATES = 3


def _panels(result: ProbitResult) -> list[Panel]:
    fit = result.diagnostics
    facts = {
        "Log likelihood": figure(fit.log_likelihood),
        "Separation": "yes" if fit.separation else "no",
        "Least share of the posterior behind any odds": share(min(fit.tail_weight)),
        "R-hat": figure(fit.r_hat),
    }
    return [Panel.of("Fit", facts), coefficient_panel("Coefficients", fit.coefficients or [])]


def _labels(entries: Sequence[Estimate]) -> list[Label]:
    """These must be the first of the result's."""
    points = [entry.at for entry in entries if entry.at is not None]
    varying = {name for point in points for name in point if point[name] != points[0].get(name)}
    return [
        Label(entry.name.capitalize(), _point_text(index // 2 + 1, point, varying))
        for index, (entry, point) in enumerate(zip(entries, points, strict=False))
    ] + plain_labels(entries[len(points) :])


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


REPORT = Report(
    "Odds and probabilities",
    lambda result: [
        probability_picture(result),
        effects_picture(result, result.diagnostics.average_effects),
        comparison(result, _labels),
    ],
    _panels,
    _labels,
)
