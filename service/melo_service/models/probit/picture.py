"""The probability curve, with the chosen points."""

import re
from collections.abc import Mapping, Sequence
from statistics import NormalDist

from melo_engine import ProbitResult
from melo_service.report.axis import Axis
from melo_service.report.curves import Curve, Mark
from melo_service.report.wording import level_text, shorten

MOST_POINTS, MOST_NUMBERED = 40, 8
INDEX_RANGE = (-2.5, 2.5)
WORD = re.compile(r"\w+\b(?!\s*\()")
"""A word of an expression that is not a function's name."""

Point = Mapping[str, float]


def probability_picture(result: ProbitResult) -> Curve:
    ranges = {r.name: (r.minimum, r.maximum) for r in result.diagnostics.regressors}
    mode, entries = (
        result.diagnostics.posterior_mode,
        [e for e in result.estimates if e.at is not None][1::2],
    )
    points = [{name: float((entry.at or {})[name]) for name in ranges} for entry in entries]

    def index(point: Point) -> float:
        # The intercept is the one coefficient that a point has no value for.
        return sum(coefficient * point.get(name, 1.0) for name, coefficient in mode.items())

    free = free_regressor(points)
    places = [index(point) if free is None else point[free] for point in points]
    x = Axis.holding([*places, *(INDEX_RANGE if free is None else ranges[free])])
    if free is None:
        reading = "The horizontal axis sums all the regressors, each times its coefficient."
    else:
        reading = "The curve is dashed beyond the data."
        reading += " The other regressors are held at the points' values." * (len(ranges) > 1)

    def probability(place: float) -> float:
        return NormalDist().cdf(place if free is None else index({**points[0], free: place}))

    shown = _spread(places)
    if len(shown) < len(points):
        reading += f" Only {len(shown)} of the {len(points):,} points are shown, evenly chosen."
    return Curve(
        title="The probability curve",
        caption="The curve uses the likeliest coefficients. A point's probability averages over "
        f"all plausible ones, so it can lie off the curve. {reading}",
        x_name="Probit index, x′β" if free is None else shorten(free),
        y_name="Probability of the event",
        x=x,
        y=Axis(-0.04, 1.04),
        function=probability,
        observed=(x.low, x.high) if free is None else ranges[free],
        marks=[
            Mark(
                "melo",
                places[i],
                entries[i].estimate,
                entries[i].confidence_interval,
                str(i + 1) if len(points) <= MOST_NUMBERED else "",
            )
            for i in shown
        ],
        legend=[("melo", f"Chosen points, with {level_text(result)} intervals")],
    )


def free_regressor(points: Sequence[Point]) -> str | None:
    """The one regressor in which the points differ, if it can move while the others stay put."""
    names = list(points[0])
    varying = [name for name in names if any(point[name] != points[0][name] for point in points)]
    candidates = varying or names
    if len(candidates) != 1:
        return None
    (free,) = candidates
    is_dummy = free.endswith("]")
    return None if is_dummy or any(_related(free, n) for n in names if n != free) else free


def _related(first: str, second: str) -> bool:
    """Whether both may come from one column, like age and age^2. A false alarm costs little."""
    first, second = first.casefold(), second.casefold()
    shared_words = set(WORD.findall(first)) & set(WORD.findall(second))
    return first in second or second in first or bool(shared_words)


def _spread(places: Sequence[float]) -> list[int]:
    order = sorted(range(len(places)), key=places.__getitem__)
    if len(order) <= MOST_POINTS:
        return order
    return [order[step * (len(order) - 1) // (MOST_POINTS - 1)] for step in range(MOST_POINTS)]
