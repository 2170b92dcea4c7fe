"""This model's part of the report."""

from collections.abc import Sequence

from melo_engine import Estimate, ProductionResult
from melo_service.models.model import Report
from melo_service.models.production.picture import production_picture
from melo_service.report.comparison import comparison
from melo_service.report.numerals import figure, share, span
from melo_service.report.panels import Panel, coefficient_panel, coefficient_text
from melo_service.report.wording import Label


def _panels(result: ProductionResult) -> list[Panel]:
    fit = result.diagnostics
    facts = {
        "R²": figure(fit.r_squared),
        "Curvature (std. error)": coefficient_text(fit.curvature),
        "Probability that it is concave": share(fit.probability_concave),
        "Observed inputs": span(fit.input_range),
    }
    if fit.plateau:
        facts = {
            "Curve": fit.curve.replace("_", " "),
            "Knee (std. error)": coefficient_text(fit.plateau.knee),
            "Output on the plateau": figure(fit.plateau.output),
        } | facts
    return [
        Panel.of("Fit", facts),
        coefficient_panel("Coefficients", fit.coefficients),
    ]


def _labels(entries: Sequence[Estimate]) -> list[Label]:
    return [Label("Optimal input") for _ in entries]


REPORT = Report(
    "Optimal input",
    lambda result: [production_picture(result), comparison(result, _labels)],
    _panels,
    _labels,
)
