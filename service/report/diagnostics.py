"""A result's diagnostics and settings, as panels of labelled figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from melo_engine import (
    IvResult,
    PortfolioResult,
    ProbitResult,
    ProductionResult,
    RatioResult,
)
from melo_engine.results import Coefficient, HypothesisTest
from service.report.numerals import ABSENT, figure, share, span, with_error
from service.report.wording import shorten, shown_of
from service.schemas.results import EstimateResult

MOST_COEFFICIENTS, MOST_EQUATIONS, MOST_FIRST_STAGES = 20, 6, 4
TEST_NAMES = {"sargan": "Sargan test", "hansen_j": "Hansen's J test"}


@dataclass(frozen=True)
class Panel:
    title: str
    facts: list[tuple[str, str]]
    omitted: str = ""

    @classmethod
    def of(cls, title: str, facts: Mapping[str, str | None], omitted: str = "") -> "Panel":
        known = [(name, text) for name, text in facts.items() if text and text != ABSENT]
        return cls(title, known, omitted)


def diagnostics(result: EstimateResult) -> list[Panel]:
    match result:
        case ProductionResult():
            panels = _production(result)
        case ProbitResult():
            panels = _probit(result)
        case PortfolioResult():
            panels = _portfolio(result)
        case IvResult():
            panels = _iv_system(result)
        case _:
            panels = _ratio(result)
    return [panel for panel in panels if panel.facts]


def settings(result: EstimateResult) -> Panel:
    used = result.settings
    facts = {
        "Prior": used.prior,
        "Standard errors": used.standard_errors,
        "Sampler": used.algorithm,
        "Draws": _count(used.draws),
        "Effective draws": _count(result.diagnostics.effective_draws),
        "Burn-in": _count(used.burn_in),
        "Seed": None if used.seed is None else str(used.seed),
        "Version": used.version,
    }
    return Panel.of("Settings", facts)


def _production(result: ProductionResult) -> list[Panel]:
    fit = result.diagnostics
    facts = {
        "R²": figure(fit.r_squared),
        "Curvature (std. error)": _with_error(fit.curvature),
        "Probability that it is concave": share(fit.probability_concave),
        "Observed inputs": span(fit.input_range),
    }
    return [Panel.of("Fit", facts), _coefficients("Coefficients", fit.coefficients)]


def _probit(result: ProbitResult) -> list[Panel]:
    fit = result.diagnostics
    facts = {
        "Log likelihood": figure(fit.log_likelihood),
        "Separation": "yes" if fit.separation else "no",
        "Least share of the posterior behind any odds": share(min(fit.tail_weight)),
        "R-hat": figure(fit.r_hat),
    }
    return [Panel.of("Fit", facts), _coefficients("Coefficients", fit.coefficients or [])]


def _portfolio(result: PortfolioResult) -> list[Panel]:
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
        "Assets at a bound": _count(len(found.at_bound) or None),
        "Shrinkage intensity": figure(found.shrinkage_intensity, digits=3),
    }
    return [Panel.of("In the sample, so optimistic", performance), Panel.of("The blend", blend)]


def _iv_system(result: IvResult) -> list[Panel]:
    equations = result.diagnostics.equations
    panels: list[Panel] = []
    for equation in equations[:MOST_EQUATIONS]:
        facts: dict[str, str | None] = {"Excluded instruments": _count(equation.n_instruments)}
        for stage in equation.first_stage[:MOST_FIRST_STAGES]:
            facts[f"First-stage F, {shorten(stage.name)}"] = _test(stage.f_test)
            facts[f"Partial R², {shorten(stage.name)}"] = figure(stage.partial_r_squared, digits=3)
        facts["Cragg–Donald F"] = figure(equation.cragg_donald)
        facts["Effective F"] = figure(equation.effective_f)
        if test := equation.overidentification:
            facts[TEST_NAMES.get(test.name, test.name)] = _test(test)
        facts["Wu–Hausman test"] = _test(equation.wu_hausman)
        facts["κ (0 is OLS, 1 is 2SLS)"] = figure(equation.kappa)
        omitted = shown_of(MOST_FIRST_STAGES, len(equation.first_stage), "first stages")
        if len(panels) == MOST_EQUATIONS - 1:
            omitted += " " + shown_of(MOST_EQUATIONS, len(equations), "equations")
        panels.append(Panel.of(f"Equation {shorten(equation.equation)}", facts, omitted.strip()))
    return panels


def _ratio(result: RatioResult) -> list[Panel]:
    fit = result.diagnostics
    facts = {
        "Source": fit.source,
        "R²": figure(fit.r_squared),
        "Log likelihood": figure(fit.log_likelihood),
        "R-hat": figure(fit.r_hat),
    }
    return [Panel.of("Fit", facts), _coefficients("Parameters", fit.parameters)]


def _coefficients(title: str, entries: Sequence[Coefficient]) -> Panel:
    return Panel(
        f"{title} (std. error)",
        [(shorten(entry.name), _with_error(entry)) for entry in entries[:MOST_COEFFICIENTS]],
        shown_of(MOST_COEFFICIENTS, len(entries), title.lower()),
    )


def _with_error(entry: Coefficient) -> str:
    return with_error(entry.estimate, entry.std_error)


def _test(test: HypothesisTest | None) -> str | None:
    if test is None:
        return None
    p_value = "< 0.001" if test.p_value < 0.001 else f"= {test.p_value:.3f}"
    return f"{figure(test.statistic)}, p {p_value}"


def _count(value: float | None) -> str | None:
    return None if value is None else f"{value:,.0f}"
