"""Average effects with their intervals, beside the value that means no effect."""

from collections.abc import Sequence

from melo_engine import Estimate, Result
from melo_engine.results import AveragedEffect
from melo_service.report.strips import Series, Strips, melo_series, plug_in_series, strip
from melo_service.report.wording import Label, level_text, shorten, shown_of

MOST_STRIPS = 24


def effect_label(effect: AveragedEffect) -> Label:
    detail = f"average {effect.contrast}"
    if effect.between:
        start, end = (shorten(v) if isinstance(v, str) else f"{v:.10g}" for v in effect.between)
        detail += f", from {start} to {end}"
    return Label(shorten(effect.name), detail)


def effects_picture(result: Result, effects: Sequence[AveragedEffect]) -> Strips | None:
    """They are the last of the estimates. Those of one variable and contrast share a scale."""
    if not effects:
        return None
    shown = list(zip(effects, result.estimates[-len(effects) :], strict=True))[:MOST_STRIPS]
    strips = []
    for effect, entry in shown:
        none = float(effect.contrast == "ratio")
        alike = (other for each, other in shown if _kind(each) == _kind(effect))
        series = [
            melo_series(entry),
            plug_in_series(entry, result),
            Series("No effect", "other", none),
        ]
        strips.append(strip(effect_label(effect), [none, *_ends(list(alike))], series))
    caption = (
        f"How the prediction changes, on average over the rows, with {level_text(result)} "
        "intervals. " + shown_of(len(shown), len(effects), "average effects")
    )
    return Strips("Average effects", caption, strips)


def _kind(effect: AveragedEffect) -> tuple[str, str]:
    return effect.variable, effect.contrast


def _ends(entries: Sequence[Estimate]) -> list[float]:
    return [end for entry in entries for end in entry.confidence_interval]
