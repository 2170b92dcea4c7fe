"""The fitted production curve, with its optimum."""

from melo_engine import ProductionResult
from melo_service.report.axis import Axis
from melo_service.report.curves import Curve, Mark, steps
from melo_service.report.numerals import measured
from melo_service.report.strips import Kind
from melo_service.report.wording import level_text, shorten

REACH = 1
"""How many widths of the observed inputs the curve may be extended to reach an optimum."""


def production_picture(result: ProductionResult) -> Curve:
    fit, entry = result.diagnostics, result.estimates[0]
    # Fixed effects take the intercept's place.
    linear, quadratic, *others = fit.coefficients[int(not fit.absorbed) :]

    def output(x: float) -> float:
        return fit.baseline_output + x * (linear.estimate + x * quadratic.estimate)

    optima: list[tuple[Kind, str, float]] = [("melo", "MELO", entry.estimate)]
    if entry.plug_in:
        optima.append(("plug-in", "Plug-in", entry.plug_in.estimate))
    x = Axis.around(fit.input_range, [value for *_, value in optima], REACH)
    meaning = (
        "Profit peaks where the curve's slope equals the input's price over the output's."
        if fit.curvature.estimate < 0
        else "The curve is not concave, so the marked input is not a maximum of profit."
    )
    controls = " Controls are at their means." * bool(others or fit.absorbed)
    return Curve(
        title="The fitted curve",
        caption=f"{meaning} The band is MELO's {level_text(result)} confidence interval, and the "
        f"curve is dashed beyond the observed inputs.{controls}",
        x_name=shorten(linear.name),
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
