"""This model's part of the report."""

from melo_engine import IvResult
from melo_engine.results import HypothesisTest
from melo_service.models.iv_system.picture import estimators_picture
from melo_service.models.model import Report
from melo_service.report.comparison import comparison
from melo_service.report.numerals import figure
from melo_service.report.panels import Panel, count
from melo_service.report.strips import Strips
from melo_service.report.wording import shorten, shown_of

MOST_EQUATIONS, MOST_FIRST_STAGES = 6, 4
TEST_NAMES = {"sargan": "Sargan test", "hansen_j": "Hansen's J test"}
SET_NAMES = {"anderson_rubin": "Anderson–Rubin", "clr": "Conditional likelihood ratio"}


def _panels(result: IvResult) -> list[Panel]:
    equations = result.diagnostics.equations
    panels: list[Panel] = []
    for equation in equations[:MOST_EQUATIONS]:
        facts: dict[str, str | None] = {"Excluded instruments": count(equation.n_instruments)}
        for stage in equation.first_stage[:MOST_FIRST_STAGES]:
            facts[f"First-stage F, {shorten(stage.name)}"] = _test(stage.f_test)
            facts[f"Partial R², {shorten(stage.name)}"] = figure(stage.partial_r_squared, digits=3)
        facts["Cragg–Donald F"] = figure(equation.cragg_donald)
        facts["Effective F"] = figure(equation.effective_f)
        if test := equation.overidentification:
            facts[TEST_NAMES.get(test.name, test.name)] = _test(test)
        facts["Wu–Hausman test"] = _test(equation.wu_hausman)
        facts["κ (0 is OLS, 1 is 2SLS)"] = figure(equation.kappa)
        facts["Robust sets' test"] = SET_NAMES[result.diagnostics.robust_set]
        omitted = shown_of(MOST_FIRST_STAGES, len(equation.first_stage), "first stages")
        if len(panels) == MOST_EQUATIONS - 1:
            omitted += " " + shown_of(MOST_EQUATIONS, len(equations), "equations")
        panels.append(Panel.of(f"Equation {shorten(equation.equation)}", facts, omitted.strip()))
    return panels


def _test(test: HypothesisTest | None) -> str | None:
    if test is None:
        return None
    p_value = "< 0.001" if test.p_value < 0.001 else f"= {test.p_value:.3f}"
    return f"{figure(test.statistic)}, p {p_value}"


def _comparison(result: IvResult) -> Strips:
    """The targets come first, then the instrumented coefficients, which have the robust sets."""
    entries = sorted(
        result.estimates,
        key=lambda entry: (entry.equation is not None, entry.robust_confidence_set is None),
    )
    return comparison(result, entries=entries)


REPORT = Report(
    "Instrumental variables",
    lambda result: [estimators_picture(result), _comparison(result)],
    _panels,
)
