"""What the dates of a history say: how long a period is, and where some are missing."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.results.warning_codes import ResultWarning

RowName = Callable[[int], str]

DAY = 86_400.0
YEAR = 365.25 * DAY
LONGEST_CLOSURE = 14 * DAY
"""Exchanges shut for up to eleven days at the lunar new year."""
HOLE_STEPS = 2.6
GRAVE_HOLE_PERIODS = 40
GRAVE_HOLE_SHARE = 0.1
DOUBTFUL_FREQUENCY = 1.25
"""Business days and calendar days differ by a factor of 1.45."""
WRONG_FREQUENCY = 1.8
MOST_LISTED = 8


@dataclass(frozen=True)
class Calendar:
    holes: Integers
    """The rows that come after one, longest first."""
    missing_periods: float
    periods_per_year: float
    """Outside the holes."""
    n_steps: int

    @classmethod
    def of(cls, times: Floats) -> "Calendar | None":
        """`times` are seconds, rising or falling. None if they are too few to show a rhythm."""
        steps = np.abs(times[1:] - times[:-1])
        if len(steps) < 3 or steps.sum() < LONGEST_CLOSURE:
            return None
        usual = np.sort(steps)[(len(steps) - 1) // 2]
        is_hole = steps > max(HOLE_STEPS * usual, LONGEST_CLOSURE)
        holes, regular = np.flatnonzero(is_hole), steps[~is_hole]
        period = float(regular.sum()) / len(regular)
        holes = holes[np.argsort(-steps[holes], kind="stable")]
        missing = float(steps[holes].sum()) / period - len(holes)
        return cls(holes + 1, missing, YEAR / period, len(steps))

    def hole_warnings(self, row_name: RowName, are_prices: bool) -> list[ResultWarning]:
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
        is_grave = self.missing_periods >= min(GRAVE_HOLE_PERIODS, GRAVE_HOLE_SHARE * self.n_steps)
        return [ResultWarning("implausible_input", text, "critical" if is_grave else "caution")]

    def frequency_warnings(self, stated: float | None, row_name: RowName) -> list[ResultWarning]:
        if not stated:
            return []
        factor = max(stated / self.periods_per_year, self.periods_per_year / stated)
        # A few business days can fall in any proportion to their weekends.
        if factor < (DOUBTFUL_FREQUENCY if self.n_steps >= 20 else WRONG_FREQUENCY):
            return []
        found = self.periods_per_year
        text = (
            f"periods_per_year is {stated:g}, but the dates from {row_name(0)} to "
            f"{row_name(self.n_steps)} come about {found:,.{0 if found >= 1 else 2}f} to a year. "
            "The annualised figures are then wrong, and so is any rate that was divided by it."
        )
        is_grave = factor >= WRONG_FREQUENCY
        return [ResultWarning("implausible_input", text, "critical" if is_grave else "caution")]


def dated(row_name: RowName, times: Floats | None) -> RowName:
    """Names such as "2024-01-31 (line 9)"."""
    if times is None:
        return row_name

    def name(row: int) -> str:
        try:
            moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=float(times[row]))
        except OverflowError:
            return row_name(row)
        shown = moment.isoformat(" ", "minutes").removesuffix(" 00:00")
        return f"{shown} ({row_name(row)})"

    return name


def listed(shown: Sequence[str], count: int) -> str:
    return "; ".join(shown) + (f"; and {count - len(shown):,} more" if count > len(shown) else "")
