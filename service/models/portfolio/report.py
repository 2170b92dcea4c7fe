"""This model's part of the report."""

from melo_engine import Estimate, PortfolioResult
from service.models.model import Report
from service.models.portfolio.picture import largest, weights_picture
from service.report.estimates import MOST_ROWS
from service.report.numerals import figure, share
from service.report.panels import Panel, count
from service.report.wording import shown_of


def _panels(result: PortfolioResult) -> list[Panel]:
    found = result.diagnostics
    period = "a year" if found.annualised else "a period"
    performance = {
        f"Expected return, {period}": figure(100 * found.expected_return, digits=3) + "%",
        f"Volatility, {period}": figure(100 * found.volatility, digits=3) + "%",
        f"Sharpe ratio, {period}": figure(found.sharpe_ratio, digits=3),
        "Gross leverage": figure(found.gross_leverage, digits=3),
    }
    blend = {
        "Tangency portfolio's share": share(found.tangency_share),
        "Minimum variance's share": share(1 - found.tangency_share),
        "Probability of a negative premium, before any limits": share(
            found.probability_negative_denominator
        ),
        "Assets at a bound": count(len(found.at_bound) or None),
        "Shrinkage intensity": figure(found.shrinkage_intensity, digits=3),
    }
    return [Panel.of("In the sample, so optimistic", performance), Panel.of("The blend", blend)]


def _listed(result: PortfolioResult) -> tuple[list[Estimate], str]:
    total = len(result.estimates)
    entries = largest(result.estimates, MOST_ROWS) if total > MOST_ROWS else result.estimates
    return entries, shown_of(MOST_ROWS, total, "positions", "largest")


REPORT = Report(
    "Portfolio weights", lambda result: [weights_picture(result)], _panels, listed=_listed
)
