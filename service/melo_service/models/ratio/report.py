"""This model's part of the report."""

from melo_engine import RatioResult
from melo_service.models.model import Report
from melo_service.models.ratio.picture import denominators_picture
from melo_service.report.comparison import comparison
from melo_service.report.numerals import figure
from melo_service.report.panels import Panel, coefficient_panel


def _panels(result: RatioResult) -> list[Panel]:
    fit = result.diagnostics
    facts = {
        "Source": fit.source,
        "R²": figure(fit.r_squared),
        "Log likelihood": figure(fit.log_likelihood),
        "R-hat": figure(fit.r_hat),
    }
    title = "Means" if fit.source == "means" else "Parameters"
    return [Panel.of("Fit", facts), coefficient_panel(title, fit.parameters)]


REPORT = Report(
    "Ratios of parameters",
    lambda result: [denominators_picture(result), comparison(result)],
    _panels,
)
