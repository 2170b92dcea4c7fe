"""The calendar times that a column of numbers stands for, where it surely does."""

import re

import numpy as np

from melo_engine.numerics.arrays import Floats

_DAY_SECONDS = 86_400
_SERIAL_OF_1970 = 25_569
_YEAR_NAME = re.compile("year|yr|date", re.IGNORECASE)


def calendar_times(numbers: Floats, title: str) -> Floats | None:
    """Seconds since 1970 from yyyymmdd, yyyymm, years, spreadsheet serials or epoch times."""
    if len(numbers) < 2:
        return None
    lowest, highest = numbers.min(), numbers.max()
    if not (numbers % 1).any():
        # Hours, minutes and seconds may follow the day.
        for digits in (0, 2, 4, 6):
            if lowest >= 1600_01_01 * 10**digits and highest < 2201_00_00 * 10**digits:
                days, clock = np.divmod(numbers, 10**digits)
                if (times := _year_first(days, clock * 10 ** (6 - digits))) is not None:
                    return times
        if lowest >= 1600_01 and highest <= 2200_12:
            are_quarters = (numbers % 100).max() <= 4
            return None if are_quarters else _year_first(100 * numbers + 1, 0 * numbers)
        if lowest >= 1600 and highest <= 2200 and _YEAR_NAME.search(title):
            return _year_first(10_000 * numbers + 101, 0 * numbers)
    if lowest >= 10_000 and highest <= 80_000:
        are_counted = highest - lowest == len(numbers) - 1
        are_quarters = highest < 22_000 and np.isin(numbers % 10, (1, 2, 3, 4)).all()
        return None if are_counted or are_quarters else (numbers - _SERIAL_OF_1970) * _DAY_SECONDS
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e8 <= max(highest, -lowest) / per_second < 7e9:
            return numbers / per_second
    return None


def _year_first(days: Floats, clock: Floats) -> Floats | None:
    """From yyyymmdd and hhmmss; None unless all are such."""
    year, month, day = days // 10_000, days // 100 % 100, days % 100
    hour, minute, second = clock // 10_000, clock // 100 % 100, clock % 100
    if not ((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (hour <= 24)).all():
        return None
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    starts = months.astype("datetime64[s]").astype(np.float64)
    return np.asarray(starts + (day - 1) * _DAY_SECONDS + 3600 * hour + 60 * minute + second)
