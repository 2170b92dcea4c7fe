"""This model's part of the report."""

from melo_engine import RatioResult
from melo_service.models.model import Report
from melo_service.models.ratio.picture import denominators_picture
from melo_service.report.comparison import comparison
from melo_service.report.effects import effects_picture
from melo_service.report.numerals import figure, share
from melo_service.report.panels import Panel, coefficient_panel, coefficient_text
from melo_service.report.wording import shorten

MOST_SIGN_PANELS = 6


def _panels(result: RatioResult) -> list[Panel]:
    fit = result.diagnostics
    facts = {
        "Source": fit.source.replace("_", " "),
        "R²": figure(fit.r_squared),
        "Log likelihood": figure(fit.log_likelihood),
        "R-hat": figure(fit.r_hat),
    }
    title = "Means" if fit.source == "means" else "Parameters"
    return [Panel.of("Fit", facts), coefficient_panel(title, fit.parameters), *_sign_panels(result)]


def _sign_panels(result: RatioResult) -> list[Panel]:
    """For the ratios whose parts may well be other than positive."""
    fit = result.diagnostics
    above, below = (
        {each.name: coefficient_text(each) for each in parts}
        for parts in (fit.numerators, fit.denominators)
    )
    return [
        Panel.of(
            f"The parts of {shorten(signs.name)}",
            {
                "Numerator (std. error)": above.get(signs.name),
                "Denominator (std. error)": below.get(signs.name),
                "Probability that both are positive": share(signs.both_positive),
                "That both are negative": share(signs.both_negative),
                "That only the numerator is positive": share(signs.only_numerator_positive),
                "That only the denominator is positive": share(signs.only_denominator_positive),
            },
        )
        for signs in fit.signs
        if signs.both_positive < 0.999
    ][:MOST_SIGN_PANELS]


REPORT = Report(
    "Ratios of parameters",
    lambda result: [
        effects_picture(result, result.diagnostics.average_effects),
        denominators_picture(result),
        comparison(result),
    ],
    _panels,
)
