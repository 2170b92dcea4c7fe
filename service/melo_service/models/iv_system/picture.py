"""Each instrumented coefficient by five estimators."""

from melo_engine import IvResult
from melo_service.report.strips import Strips, melo_series, normal_series, plug_in_series, strip
from melo_service.report.wording import Label, level_text, shorten, shown_of

MOST_STRIPS = 6


def estimators_picture(result: IvResult) -> Strips | None:
    entries = {(entry.equation, entry.name): entry for entry in result.estimates}
    instrumented = [
        (equation, position, entries[equation.equation, stage.name])
        for equation in result.diagnostics.equations
        for position, stage in enumerate(equation.first_stage)
    ]
    strips = []
    for equation, position, entry in instrumented[:MOST_STRIPS]:
        ols = equation.ols[position]
        series = [
            normal_series("OLS", "other", ols.estimate, ols.std_error, result),
            melo_series(entry),
            plug_in_series(entry, result, "2SLS"),
        ]
        for name, coefficients in (("Fuller", equation.fuller), ("LIML", equation.liml)):
            if coefficients:
                own = coefficients[position]
                series.append(normal_series(name, "other", own.estimate, own.std_error, result))
        label = Label(shorten(entry.name), shorten(equation.equation))
        strips.append(strip(label, series[0].values + series[1].values, series))
    caption = (
        f"Instrumented coefficients with {level_text(result)} intervals. OLS ignores endogeneity, "
        "and 2SLS is the plug-in. The weaker the instruments, the further MELO moves toward OLS. "
        + shown_of(len(strips), len(instrumented), "coefficients")
    )
    return Strips("From OLS to LIML", caption, strips) if strips else None
