"""The weights, MELO's beside the plug-in's on one scale."""

from dataclasses import dataclass
from typing import ClassVar

from melo_engine import Estimate, PortfolioResult
from melo_service.report.axis import Axis
from melo_service.report.strips import Lane, melo_series, place, plug_in_series
from melo_service.report.wording import level_text, shorten_apart, shown_of

MOST_ASSETS = 20
MAX_AXIS_GROWTH = 1


@dataclass(frozen=True)
class Weights:
    shape: ClassVar[str] = "weights"
    title: str
    caption: str
    axis: Axis
    assets: list[tuple[str, list[Lane]]]


def weights_picture(result: PortfolioResult) -> Weights:
    held = [e for e in result.estimates if e.estimate or (e.plug_in and e.plug_in.estimate)]
    entries = largest(held, MOST_ASSETS)
    names = shorten_apart(entry.name for entry in entries)
    has_plug_in = any(entry.plug_in for entry in entries)
    pairs = [[melo_series(e), *[plug_in_series(e, result)] * has_plug_in] for e in entries]
    axis = Axis.around(
        [0.0, *(value for melo, *_ in pairs for value in melo.values)],
        [entry.plug_in.estimate for entry in entries if entry.plug_in],
        MAX_AXIS_GROWTH,
    )
    caption = f"Weights with {level_text(result)} intervals. "
    caption += (
        "The plug-in is the maximum-Sharpe portfolio within any limits; its interval is the normal "
        "approximation, which is not cut to them. "
        if has_plug_in
        else "There is no plug-in portfolio. "
    )
    if result.diagnostics.at_bound:
        caption += "A weight at its bound has the interval that it would have if freed. "
    if len(held) < len(result.estimates):
        caption += "Assets with no weight are left out. "
    if omitted := shown_of(len(entries), len(held), "positions", "largest"):
        rest = 1 - sum(entry.estimate for entry in entries)
        caption += f"{omitted} The other weights sum to {rest:z.3f}."
    return Weights(
        "The weights",
        caption,
        axis,
        [
            (names[entry.name], [place(series, axis) for series in pair])
            for entry, pair in zip(entries, pairs, strict=True)
        ],
    )


def largest(entries: list[Estimate], count: int) -> list[Estimate]:
    """The positions of greatest size, long or short, from the longest to the shortest."""
    by_size = sorted(entries, key=lambda entry: -abs(entry.estimate))
    return sorted(by_size[:count], key=lambda entry: -entry.estimate)
