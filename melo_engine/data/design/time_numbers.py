"""Numbers that join a year and a part of it, such as 2001.01 or 911202, as counts of periods."""

from collections.abc import Iterator

import numpy as np

from melo_engine.data.calendar import DAY
from melo_engine.data.cells.date_numbers import calendar_times
from melo_engine.data.cells.dates import Timeline
from melo_engine.numerics.arrays import Floats

PARTS_OF_YEAR = ((10, 2), (10, 4), (100, 4), (100, 12), (100, 52), (1000, 365))
"""The place value of the year, and the parts in a year: halves, quarters, months, weeks, days."""


def decoded(numbers: Floats) -> Timeline:
    """Rising, distinct numbers in the reading that leaves the fewest periods without a row."""
    if numbers[-1] - numbers[0] == len(numbers) - 1 and not (numbers % 1).any():
        return Timeline(numbers, None)
    if numbers[0] >= 101 and numbers[-1] <= 99_12_31 and (times := _two_digit_dates(numbers)):
        return times
    plain = Timeline(numbers, None)
    return min([plain, *_years_and_parts(numbers)], key=lambda reading: _length(reading.keys))


def _length(keys: Floats) -> float:
    """In shortest steps."""
    steps = np.diff(np.sort(keys))
    return round(float(steps.sum() / steps.min()), 3) if steps.min() > 0 else np.inf


def _full_years(years: Floats) -> Floats | None:
    if years.min() >= 1600 and years.max() <= 2200:
        return years
    if years.min() < 0 or years.max() > 99:
        return None
    # The longest run of years without a row lies outside the series.
    distinct = np.unique(years)
    start = distinct[np.diff(distinct, prepend=distinct[-1] - 100).argmax()]
    return np.asarray(years + (2000 if start < 50 else 1900) + 100 * (years < start))


def _two_digit_dates(numbers: Floats) -> Timeline | None:
    """From yymmdd. A count of periods soon shows a day that no month has."""
    if (numbers % 1).any() or numbers[-1] < 1_01_01 or numbers[0] // 100 == numbers[-1] // 100:
        return None
    years, days = np.divmod(numbers, 10_000)
    if (full := _full_years(years)) is None:
        return None
    times = calendar_times(full * 10_000 + days, "")
    # Five digits may be a year and its day, or a spreadsheet's date.
    if times is None or _length(times / DAY) >= _length(numbers):
        return None
    return Timeline(times, times)


def _years_and_parts(numbers: Floats) -> Iterator[Timeline]:
    is_whole = not (numbers % 1).any()
    for base, count in PARTS_OF_YEAR:
        digits = (numbers * (1 if is_whole else base)).round(6)
        if not is_whole:
            # Single precision holds 2001.01 to four decimals only.
            digits = np.where(np.abs(digits - digits.round()) < 0.02, digits.round(), np.nan)
        years, parts = np.divmod(digits, base)
        # Some years have a 53rd week, or a 366th day.
        if not (parts.min() >= 1 and parts.max() <= count + (count > 12)):
            continue
        full = _full_years(years)
        # Two digits may be anything, so there the numbers must be seen to reach a year's end.
        if full is None or (years[0] < 100 and (count == 2 or parts.max() < count)):
            continue
        places = (full - full.min()).astype(np.intp)
        lengths = np.full(places.max() + 1, float(count))
        np.maximum.at(lengths, places, parts)
        yield Timeline((lengths.cumsum() - lengths)[places] + parts, None)
