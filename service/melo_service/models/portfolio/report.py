"""This model's part of the report."""

from dataclasses import replace

from melo_engine import Estimate, PortfolioResult
from melo_engine.models.portfolio.backtest import STRATEGIES, BacktestResult
from melo_service.models.model import Report
from melo_service.models.portfolio.accounts import account_list
from melo_service.models.portfolio.growth import growth_picture
from melo_service.models.portfolio.picture import largest, weights_picture
from melo_service.models.portfolio.profiles import frontier_picture, holdings_tables, risk_table
from melo_service.models.portfolio.summary import account_summary
from melo_service.models.portfolio.trades import trades_picture
from melo_service.report.estimates import MOST_ROWS, Listing
from melo_service.report.numerals import figure, share, with_error
from melo_service.report.panels import Panel, count
from melo_service.report.wording import shown_of


def _panels(result: PortfolioResult) -> list[Panel]:
    found = result.diagnostics
    period = "a year" if found.annualised else "a period"
    shrunk = " after shrinkage" if found.shrinkage_intensity else ""
    performance = {
        f"Expected return, {period}": figure(100 * found.expected_return, digits=3) + "%",
        f"Volatility{shrunk}, {period}": figure(100 * found.volatility, digits=3) + "%",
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
        "Shrinkage of the means": figure(found.mean_shrinkage_intensity, digits=3),
        "Shrinkage intensity": figure(found.shrinkage_intensity, digits=3),
    }
    panels = [Panel.of("In the sample, so optimistic", performance), Panel.of("The blend", blend)]
    return panels + (_backtest_panels(result.backtest) if result.backtest else [])


def _backtest_panels(backtest: BacktestResult) -> list[Panel]:
    def measured(value: float | None, error: float | None) -> str | None:
        return None if value is None or error is None else with_error(value, error)

    period, panels = "a year" if backtest.annualised else "a period", []
    for key, title in STRATEGIES.items():
        one = backtest.strategies[key]
        facts = {
            "Net Sharpe ratio (std. error)": measured(
                one.net_sharpe_ratio, one.net_sharpe_ratio_std_error
            ),
            "Gap to MELO (std. error)": measured(one.gap_to_melo, one.gap_to_melo_std_error),
            f"Volatility, {period}": figure(100 * one.volatility, digits=3) + "%",
            f"Turnover, {period}": figure(one.turnover, digits=3),
            "Deepest fall": share(one.max_drawdown),
        }
        if key == "plug_in":
            facts["Windows without one"] = count(backtest.windows_without_plug_in)
        panels.append(Panel.of(f"Backtest: {title}", facts))
    return panels


def _leading(result: PortfolioResult) -> list[object | None]:
    accounts = result.accounts
    return [
        account_summary(accounts, result.diagnostics.annualised) if accounts else None,
        account_list(accounts) if accounts else None,
        trades_picture(accounts) if accounts else None,
        frontier_picture(result),
        risk_table(result),
        holdings_tables(result),
    ]


def _figures(result: PortfolioResult) -> list[object | None]:
    return [weights_picture(result), growth_picture(result.backtest) if result.backtest else None]


def _listed(result: PortfolioResult) -> Listing:
    held = [entry for entry in result.estimates if entry.estimate]
    zeros = [entry for entry in result.estimates if not entry.estimate]
    title = f"{len(zeros):,} {'asset has' if len(zeros) == 1 else 'assets have'} no weight. "
    return Listing(
        [_tidied(entry) for entry in largest(held, MOST_ROWS)],
        shown_of(MOST_ROWS, len(held), "positions", "largest"),
        [_tidied(entry) for entry in zeros[:MOST_ROWS]],
        title + shown_of(MOST_ROWS, len(zeros), "such assets"),
    )


def _tidied(entry: Estimate) -> Estimate:
    """A draw at a bound of zero may miss it by rounding, which would show as 1.660e−17."""
    if entry.credible_interval is None:
        return entry
    low, high = entry.credible_interval
    return replace(entry, credible_interval=(round(low, 12), round(high, 12)))


REPORT = Report("Portfolio weights", _figures, _panels, listed=_listed, leading=_leading)
