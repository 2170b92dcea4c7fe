"""The fitted production curve, with its optimum."""

from melo_engine import ProductionResult
from melo_engine.models.production import ProductionDiagnostics
from melo_service.report.axis import Axis
from melo_service.report.curves import Curve, Mark, steps
from melo_service.report.numerals import measured
from melo_service.report.strips import Kind
from melo_service.report.wording import level_text, shorten

MAX_AXIS_GROWTH = 1
"""How many widths of the observed inputs the curve may be extended to reach an optimum."""


def production_picture(result: ProductionResult) -> Curve:
    fit, entry = result.diagnostics, result.estimates[0]
    # Fixed effects take the intercept's place.
    first, second, *others = fit.coefficients[int(not fit.absorbed) :]
    plateau, power = fit.plateau, 1 if fit.curve == "linear_plateau" else 2

    def output(x: float) -> float:
        if plateau is None:
            return fit.baseline_output + x * (first.estimate + x * second.estimate)
        return plateau.output + first.estimate * max(plateau.knee.estimate - x, 0) ** power

    optima: list[tuple[Kind, str, float]] = [("melo", "MELO", entry.estimate)]
    if entry.plug_in:
        optima.append(("plug-in", "Plug-in", entry.plug_in.estimate))
    x = Axis.around(fit.input_range, [value for *_, value in optima], MAX_AXIS_GROWTH)
    controls = " Controls are at their means." * bool(others or fit.absorbed)
    return Curve(
        title="The fitted curve",
        caption=f"{_meaning(fit)} The band is MELO's {level_text(result)} confidence interval, "
        f"and the curve is dashed beyond the observed inputs.{controls}",
        x_name=shorten(plateau.input if plateau else first.name),
        y_name="Fitted output",
        x=x,
        y=Axis.holding(map(output, steps(x.low, x.high))),
        function=output,
        observed=fit.input_range,
        marks=[Mark(kind, value, output(value)) for kind, _, value in optima[::-1] if value in x],
        legend=[
            (
                kind,
                f"{name} {measured(value, entry.std_error)}{', off the scale' * (value not in x)}",
            )
            for kind, name, value in optima
        ],
        band=entry.confidence_interval,
    )


def _meaning(fit: ProductionDiagnostics) -> str:
    if fit.curvature.estimate >= 0:
        return "The curve is not concave, so the marked input is not a maximum of profit."
    if fit.plateau is None:
        return "Profit peaks where the curve's slope equals the input's price over the output's."
    knee = measured(fit.plateau.knee.estimate, fit.plateau.knee.std_error)
    return (
        f"This {fit.curve.replace('_', ' ')} is flat beyond {knee}. MELO is the input that loses "
        "the least profit, on average over all the curves that the data allow."
    )
