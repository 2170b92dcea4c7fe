"""How far each denominator is from zero."""

from melo_engine import RatioResult
from melo_service.report.strips import Strips, normal_series, strip
from melo_service.report.wording import Label, level_text, shorten, shown_of

MOST_STRIPS = 6


def denominators_picture(result: RatioResult) -> Strips | None:
    uncertain = [entry for entry in result.diagnostics.denominators if entry.std_error > 0]
    uncertain.sort(key=lambda entry: abs(entry.estimate) / entry.std_error)
    strips = []
    for entry in uncertain[:MOST_STRIPS]:
        series = normal_series("Denominator", "other", entry.estimate, entry.std_error, result)
        strips.append(strip(Label(shorten(entry.name)), [0.0, *series.values], [series]))
    caption = (
        f"Each target's denominator with its {level_text(result)} interval, by the normal "
        "approximation. The nearer it comes to zero, the more MELO and the plug-in differ. "
        + shown_of(len(strips), len(uncertain), "denominators", "weakest")
    )
    return Strips("Distance from zero", caption, strips) if strips else None
