"""The ways in which an optimal input may mislead."""

import math
from collections.abc import Mapping

from melo_engine.common.errors import quote, quote_all
from melo_engine.data.design.dependence import find_dependences
from melo_engine.inference.confidence_sets import is_unbounded, outgrows
from melo_engine.models.production.plateau.rivals import NOTABLE_SHIFT, Rival
from melo_engine.numerics.arrays import Floats
from melo_engine.results.types import ConfidenceSet, HypothesisTest, Interval
from melo_engine.results.warning_codes import ResultWarning


def curvature_warnings(
    curvature: float, robust_set: ConfidenceSet, wald: Floats
) -> list[ResultWarning]:
    warnings = []
    if curvature >= 0:
        message = (
            "The fitted curve is not concave, so profit has no interior maximum: its turning "
            "point is a minimum. Do not use the estimate as an optimal input."
        )
        warnings.append(ResultWarning("no_interior_maximum", message))
    if is_unbounded(robust_set):
        message = (
            "The curvature cannot be told from zero, so the data don't bound the optimum. The "
            "estimate is pulled toward the middle of the inputs and its standard error is too "
            "small; go by robust_confidence_set."
        )
        warnings.append(ResultWarning("weak_denominator", message))
    elif outgrows(robust_set, wald):
        message = (
            "The curvature is too imprecise for confidence_interval to hold its level: the "
            "optimum may lie well beyond it. Go by robust_confidence_set."
        )
        warnings.append(ResultWarning("unreliable_interval", message))
    return warnings


def range_warnings(input_range: Interval, optimum: float, plug_in: float) -> list[ResultWarning]:
    low, high = input_range
    outside = f"outside the observed inputs, {low:.8g} to {high:.8g}"
    if optimum < 0:
        message = f"The optimum, {optimum:.8g}, is below zero: using none may be best."
    elif not low <= optimum <= high:
        message = f"The optimum, {optimum:.8g}, lies {outside}, where the curve is untested."
    elif math.isfinite(plug_in) and not low <= plug_in <= high:
        message = (
            f"The fitted curve's own optimum, {plug_in:.8g}, lies {outside}. The estimate is "
            "inside only because MELO shrinks toward the middle."
        )
    else:
        return []
    return [ResultWarning("extrapolation", message)]


def misfit_warning(
    test: HypothesisTest,
    flexible_optimum: float,
    wald: Floats,
    input_range: Interval,
    rival: Rival | None,
) -> ResultWarning:
    """Critical if the optimum depends on the curve's shape; much data rejects any quadratic."""
    low, high = input_range
    shift = abs(flexible_optimum - min(max(wald.mean(), low), high))
    matters = shift > max(NOTABLE_SHIFT * (high - low), (wald[1] - wald[0]) / 2)
    against = "the replicates" if test.name == "replicates" else "a quartic"
    remedy = "Use only the inputs around the optimum, or try a plateau as the `curve`."
    message = (
        f"The data reject a quadratic curve (p = {test.p_value:.1g} against {against}), as "
        "they do where the output reaches a plateau. On a more flexible curve profit peaks near "
        f"{flexible_optimum:.4g}, and the intervals don't allow for the wrong shape. "
        f"{rival_warning(rival, input_range).message if rival else remedy}"
    )
    return ResultWarning("lack_of_fit", message, "critical" if matters else "caution")


def rival_warning(rival: Rival, input_range: Interval) -> ResultWarning:
    low, high = input_range
    message = (
        f"A {rival.curve.replace('_', ' ')} fits clearly better, and its optimum, "
        f"{low + (high - low) * rival.optimum:.4g}, lies outside confidence_interval. Set `curve` "
        f"to '{rival.curve}' and compare."
    )
    return ResultWarning("lack_of_fit", message, "caution")


def dependent_control_warnings(input: str, columns: Mapping[str, Floats]) -> list[ResultWarning]:
    """`columns` holds the input and the controls."""
    controls = [name for name in columns if name != input]
    found = find_dependences(columns, controls, controls, involving=input)
    if not found:
        return []
    message = (
        f"The optimum holds {quote_all(each.column for each in found)} fixed while {quote(input)} "
        f"moves, but in the data that is {quote_all(each.term for each in found)}, up to units. "
        "Leave it out, or write that term in a regression of the model 'ratio', with the optimum "
        "at chosen values of the other columns as the target."
    )
    return [ResultWarning("dependent_terms", message)]
