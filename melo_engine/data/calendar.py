"""What the dates of a history say: how long a period is, where that changes, and the holes."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from melo_engine.numerics.arrays import Floats, Integers, Mask
from melo_engine.numerics.runs import runs_of, window_is_true
from melo_engine.results.warning_codes import ResultWarning, Severity

RowName = Callable[[int], str]

DAY = 86_400.0
WEEK = 7 * DAY
YEAR = 365.25 * DAY
LONGEST_CLOSURE = 14 * DAY
"""Exchanges shut for up to eleven days at the lunar new year."""
HOLE_STEPS = 2.6
GRAVE_HOLE_PERIODS = 40
GRAVE_SHARE = 0.1
SUSPECT_FREQUENCY = 1.25
"""Business days and calendar days differ by a factor of 1.45."""
WRONG_FREQUENCY = 1.8
OTHER_FREQUENCY = 1.7
"""A factor between steps: fortnights among weeks pass it, and no holiday among weeks does."""
SHORTEST_STRETCH = 20 * DAY
"""Of slower rows. Holidays and weekends can make three long steps in a row, but not for so long."""
MOST_LISTED = 8
_YEAR_FIRST = re.compile(r"[0-9]{4}(Q[1-4]|-[0-9]{2}(-[0-9]{2}.*)?)?")


class Stretch(NamedTuple):
    """Consecutive rows that come at another frequency than most."""

    first: int
    last: int
    step: float
    """The mean, in seconds."""


@dataclass(frozen=True)
class Calendar:
    holes: Integers
    """The rows that come after one, longest first."""
    missing_periods: float
    periods_per_year: float
    """Outside the holes and the stretches."""
    n_steps: int
    stretches: Sequence[Stretch] = ()

    @classmethod
    def of(cls, times: Floats) -> "Calendar | None":
        """`times` are seconds, rising or falling. None if they are too few to show a rhythm."""
        steps = np.abs(times[1:] - times[:-1])
        if len(steps) < 3 or steps.sum() < LONGEST_CLOSURE:
            return None
        ranked = np.sort(steps)
        usual = float(ranked[(len(steps) - 1) // 2])
        is_even = usual < OTHER_FREQUENCY * ranked[0] and ranked[-1] < OTHER_FREQUENCY * usual
        stretches = [] if is_even else _other_frequencies(steps, usual)
        is_hole = steps > max(HOLE_STEPS * usual, LONGEST_CLOSURE)
        is_regular = ~is_hole
        for first, last, _ in stretches:
            is_hole[first:last] = is_regular[first:last] = False
        holes, regular = np.flatnonzero(is_hole), steps[is_regular]
        period = float(regular.sum()) / len(regular)
        holes = holes[np.argsort(-steps[holes], kind="stable")]
        missing = float(steps[holes].sum()) / period - len(holes)
        return cls(holes + 1, missing, YEAR / period, len(steps), stretches)

    def warnings(
        self, periods_per_year: float | None, row_name: RowName, are_prices: bool
    ) -> list[ResultWarning]:
        return [
            *self._stretch_warnings(row_name),
            *self._hole_warnings(row_name, are_prices),
            *self._frequency_warnings(periods_per_year, row_name),
        ]

    def _stretch_warnings(self, row_name: RowName) -> list[ResultWarning]:
        if not self.stretches:
            return []
        period = YEAR / self.periods_per_year
        shown = [
            f"{_duration(step)} apart from {row_name(first)} to {row_name(last)}"
            for first, last, step in self.stretches[:MOST_LISTED]
        ]
        text = (
            f"The frequency of the dates changes. Most rows are about {_duration(period)} apart, "
            f"but they are {listed(shown, len(self.stretches))}. Every row counts as one period, "
            "so the means and the risks mix periods of different lengths. Send one frequency "
            "throughout."
        )
        n_rows = sum(last - first for first, last, _ in self.stretches)
        miscounted = sum(
            (last - first) * abs(step / period - 1) for first, last, step in self.stretches
        )
        severity: Severity = "critical" if miscounted >= GRAVE_SHARE * self.n_steps else "caution"
        if n_rows == len(self.stretches):
            # A history that is cut off within a period, as one that ends today is.
            severity = "info"
        return [ResultWarning("implausible_input", text, severity)]

    def _hole_warnings(self, row_name: RowName, are_prices: bool) -> list[ResultWarning]:
        if not self.holes.size:
            return []
        spans = listed(
            [f"from {row_name(row - 1)} to {row_name(row)}" for row in self.holes[:MOST_LISTED]],
            len(self.holes),
        )
        text = f"The complete rows skip about {self.missing_periods:,.0f} periods: {spans}. "
        if not are_prices:
            text += (
                "If the returns were formed from prices with this hole, the one across it is not "
                "one period's: remove it, or send the missing rows."
            )
            return [ResultWarning("implausible_input", text, "caution")]
        text += (
            "The change in prices across a hole counts as one period's return. Send the missing "
            "prices, or only those on one side of it."
        )
        is_grave = self.missing_periods >= min(GRAVE_HOLE_PERIODS, GRAVE_SHARE * self.n_steps)
        return [ResultWarning("implausible_input", text, "critical" if is_grave else "caution")]

    def _frequency_warnings(self, stated: float | None, row_name: RowName) -> list[ResultWarning]:
        if not stated:
            return []
        factor = max(stated / self.periods_per_year, self.periods_per_year / stated)
        # A few business days can fall in any proportion to their weekends.
        if factor < (SUSPECT_FREQUENCY if self.n_steps >= 20 else WRONG_FREQUENCY):
            return []
        found = self.periods_per_year
        text = (
            f"periods_per_year is {stated:g}, but the dates from {row_name(0)} to "
            f"{row_name(self.n_steps)} come about {found:,.{0 if found >= 1 else 2}f} to a year. "
            "The annualised figures are then wrong, and so is any rate that was divided by it."
        )
        is_grave = factor >= WRONG_FREQUENCY
        return [ResultWarning("implausible_input", text, "critical" if is_grave else "caution")]


def _other_frequencies(steps: Floats, usual: float) -> list[Stretch]:
    found = []
    is_long = steps > OTHER_FREQUENCY * usual
    if usual < 2 * DAY:
        # A weekend beside slower rows is not one of them.
        is_long[1:-1] &= (steps[1:-1] > 4 * DAY) | (steps[:-2] + steps[2:] < 7.5 * DAY)
    if np.count_nonzero(window_is_true(is_long, 3)):
        found += [each for each in _stretches(steps, is_long, 3) if _is_slower(each, steps)]
    # Where many days are missing, the usual step is two or three of them.
    is_short = steps < usual / (OTHER_FREQUENCY if usual > 4 * DAY else 3.5)
    if np.count_nonzero(is_short):
        found += [
            stretch
            for stretch in _stretches(steps, is_short, 1)
            if stretch.last - stretch.first > 1
            or (usual > 4 * DAY and (stretch.first == 0 or stretch.last == len(steps)))
        ]
    return sorted(found, key=lambda stretch: stretch.first - stretch.last)


def _is_slower(stretch: Stretch, steps: Floats) -> bool:
    """Rows that are missing here and there make a few long steps in a row too, but uneven ones."""
    own = steps[stretch.first : stretch.last]
    if own.sum() < SHORTEST_STRETCH:
        return False
    if stretch.step > WEEK - DAY:
        return bool(np.ptp(own) < 0.5 * stretch.step or len(own) >= 6)
    return len(own) >= 15


def _stretches(steps: Floats, is_odd: Mask, fewest: int) -> list[Stretch]:
    starts, lengths = runs_of(is_odd)
    starts, ends = starts[lengths >= fewest], (starts + lengths)[lengths >= fewest]
    elapsed = np.concatenate([[0], np.cumsum(steps)])
    means = (elapsed[ends] - elapsed[starts]) / (ends - starts)
    return list(map(Stretch, starts.tolist(), ends.tolist(), means.tolist()))


def _duration(seconds: float) -> str:
    unit, length = next(
        (pair for pair in (("day", DAY), ("hour", 3600)) if seconds >= pair[1]), ("minute", 60)
    )
    count = f"{seconds / length:,.{0 if seconds >= 3 * length else 1}f}".removesuffix(".0")
    return f"{count} {unit}{'s' * (count != '1')}"


def dated(row_name: RowName, times: Floats | None) -> RowName:
    """Names such as "2024-01-31 (line 9)"."""
    if times is None:
        return row_name

    def name(row: int) -> str:
        shown = timestamp(float(times[row]))
        return f"{shown} ({row_name(row)})" if shown else row_name(row)

    return name


def timestamp(seconds: float) -> str:
    """Such as "2024-01-31" or "2024-01-31 16:00", in UTC. Empty beyond the calendar's years."""
    try:
        moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds)
    except OverflowError:
        return ""
    return moment.isoformat(" ", "minutes").removesuffix(" 00:00")


def iso_date(text: str, times: Floats | None, row: int) -> str:
    """A cell's date in one notation, however it was written. Years and counts stay as they are."""
    text = text.strip()
    if times is None or _YEAR_FIRST.fullmatch(text):
        return text
    return timestamp(float(times[row])) or text


def listed(shown: Sequence[str], count: int) -> str:
    return "; ".join(shown) + (f"; and {count - len(shown):,} more" if count > len(shown) else "")
