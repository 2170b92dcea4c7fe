"""A column to numbers that sort in time order, and to calendar times where it holds them."""

import contextlib
import datetime
import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from melo_engine.common.errors import quote
from melo_engine.data.cells.column import Cells, Column, DateOrder
from melo_engine.data.cells.date_numbers import calendar_times
from melo_engine.data.cells.date_text import Day, WrittenDate, written_date
from melo_engine.numerics.arrays import Floats

_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,30}(\.[0-9]+)?([eE]\+?[0-9]{1,2})?")
_MONTH_DOT_YEAR = re.compile(r"(0?[1-9]|1[0-2])\.(19|20)[0-9]{2}")
_YEAR_DOT_MONTH = re.compile(r"(19|20)[0-9]{2}\.(0?[1-9]|1[0-2])")
_ISO_DAY = re.compile(r"[12][0-9]{3}-[0-9]{2}(-[0-9]{2})?")
_EPOCH_TIME = datetime.datetime(1970, 1, 1)
_EPOCH = _EPOCH_TIME.toordinal()
_DAY_SECONDS = 86_400
_SAMPLE = 20
_NUMBER_TYPES = (int, float, Decimal)


class Timeline(NamedTuple):
    """A column of dates. NaN is a gap."""

    keys: Floats
    """Numbers that sort in time order, and promise no more than that."""
    times: Floats | None
    """Seconds since 1970; None for period numbers, or where the calendar is in doubt."""


def plain_seconds(cells: Cells) -> Floats | None:
    """Seconds since 1970 in bulk, where all are ISO dates, dates, or times without a zone."""
    kinds = set(map(type, cells)) if isinstance(cells, list) else None
    # Those errors are for a time that has a zone, and a day that doesn't exist.
    with contextlib.suppress(TypeError, ValueError):
        if kinds == {datetime.datetime}:
            return np.array([(cell - _EPOCH_TIME).total_seconds() for cell in cells])
        if kinds == {datetime.date}:
            return np.array([(cell.toordinal() - _EPOCH) * _DAY_SECONDS for cell in cells], float)
        if kinds == {str} and all(map(_ISO_DAY.fullmatch, cells)):
            return np.array(cells, "datetime64[s]").astype(float)
    return None


def to_timeline(column: Column) -> Timeline:
    if not column.reading.missing_values and (seconds := plain_seconds(column.cells)) is not None:
        return Timeline(seconds, seconds)
    cells = dict(_present(column))
    numbers = _as_numbers(cells)
    if numbers is None:
        keys, times = _seconds(column, cells)
    elif spelt := _spelt_out(cells, numbers):
        keys, times = _seconds(column, dict(zip(cells, spelt, strict=True)))
    else:
        keys, times = numbers, calendar_times(numbers, column.title)

    def with_gaps(values: Floats) -> Floats:
        if len(values) == len(column.cells):
            return values
        found = np.full(len(column.cells), np.nan)
        found[list(cells)] = values
        return found

    return Timeline(with_gaps(keys), None if times is None else with_gaps(times))


def looks_like_dates(column: Column, *, is_index: bool = False) -> bool:
    """An index holds labels, never amounts, so there a number needs less to pass for a date."""
    sample = dict(islice(_present(column), _SAMPLE))
    numbers = _as_numbers(sample)
    if numbers is None:
        return 2 * sum(map(_is_written_date, sample.values())) > len(sample)
    if (numbers % 1).any():
        return bool(_spelt_out(sample, numbers))
    cells = dict(_present(column))
    numbers = _as_numbers(cells)
    if numbers is None or len(numbers) < 2:
        return False
    return bool(_spelt_out(cells, numbers)) or _are_date_numbers(numbers, is_index)


def _present(column: Column) -> Iterator[tuple[int, Any]]:
    """Each row that is no gap, with its cell."""
    gap_texts, gap_numbers = column.gap_texts(), column.gap_numbers()
    for row, cell in enumerate(column.values()):
        if isinstance(cell, str):
            if cell.strip() not in gap_texts:
                yield row, cell.strip()
        elif cell is not None and cell == cell and cell not in gap_numbers:
            yield row, cell


def _is_written_date(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, datetime.date)
    # 1.2024 and 1,2024 are prices sooner than months.
    return not re.fullmatch(r"-?[0-9]*[.,]?[0-9]*", cell) and written_date(cell) is not None


def _as_numbers(cells: dict[int, Any]) -> Floats | None:
    for cell in cells.values():
        if isinstance(cell, str):
            if not _PLAIN_NUMBER.fullmatch(cell):
                return None
        elif (
            isinstance(cell, bool)
            or not isinstance(cell, _NUMBER_TYPES)
            or not -1e300 <= cell <= 1e300
        ):
            return None
    return np.fromiter(map(float, cells.values()), np.float64, len(cells))


def _spelt_out(cells: dict[int, Any], numbers: Floats) -> list[str] | None:
    """Dates that pass for numbers yet don't sort as numbers: 31012024, 01.2024, 2024.10."""
    if not cells:
        return None
    texts = [cell for cell in cells.values() if isinstance(cell, str)]
    if len(texts) == len(cells):
        if all(map(_MONTH_DOT_YEAR.fullmatch, texts)):
            return texts
        if all(map(_YEAR_DOT_MONTH.fullmatch, texts)) and any(t.endswith(".11") for t in texts):
            return texts
    if (numbers % 1).any() or numbers.min() < 11_900 or numbers.max() > 31_129_999:
        return None
    ends_in_year = _within(numbers % 10_000, 1900, 2100)
    if not ends_in_year or _are_year_first(numbers):
        return None
    digits = [f"{int(number):08}" for number in numbers]
    if numbers.max() < 130_000:
        spelt = [f"{text[2:4]}/{text[4:]}" for text in digits]
        # A run of spreadsheet serials, such as 41950 to 42050, ends in what look like years.
        return spelt if numbers.max() - numbers.min() > 5_000 else None
    spelt = [f"{text[:2]}/{text[2:4]}/{text[4:]}" for text in digits]
    return spelt if all(map(written_date, spelt)) else None


def _within(numbers: Floats, lowest: float, highest: float) -> bool:
    return bool(lowest <= numbers.min() and numbers.max() <= highest)


def _are_year_first(numbers: Floats) -> bool:
    """Whether all are yyyymm or all are yyyymmdd."""
    if _within(numbers, 1600_01_01, 2200_12_31) and _within(numbers % 100, 1, 31):
        numbers = numbers // 100
    return _within(numbers, 1600_01, 2200_12) and _within(numbers % 100, 1, 12)


def _are_date_numbers(numbers: Floats, is_index: bool) -> bool:
    if (numbers % 1).any():
        return False
    steps = np.diff(numbers)
    in_order = bool((steps > 0).all() or (steps < 0).all())
    if _are_year_first(numbers):
        return in_order or is_index or len(numbers) >= 12
    is_epoch = float(np.median(np.abs(numbers))) >= 1e8
    are_midnights = np.count_nonzero(numbers) > 1 and not (numbers % _DAY_SECONDS).any()
    if are_midnights or (is_epoch and is_index):
        return True
    if not in_order:
        return False
    sizes = np.abs(steps)
    # Weekends and holidays stretch a step, but not without bound.
    is_regular = bool(sizes.max() <= 12 * np.median(sizes))
    if _within(numbers, 1600, 2200):
        return bool(np.median(sizes) == 1 or sizes.min() == sizes.max())
    if _within(numbers, 3_000, 80_000):
        step = float(np.median(sizes))
        return is_regular and (
            step in (1, 7, 14)
            or any(_within(sizes, days - 5, days + 5) for days in (30, 91, 182, 365))
        )
    return is_epoch


def _seconds(column: Column, cells: dict[int, Any]) -> Timeline:
    written = {row: _written(column, row, cell) for row, cell in cells.items()}
    stated = column.reading.date_order
    open_rows = [row for row, date in written.items() if None not in date.readings]
    if open_rows:
        _refuse_half_converted(column, cells, open_rows[0])
    orders = [stated] if stated else list(_ORDERS)
    for row in open_rows:
        orders = [order for order in orders if order in written[row].readings]
        if not orders:
            raise column.fault(
                "not_a_date",
                row,
                f", which is not a date in the order {quote(stated)} of reading.date_order."
                if stated
                else ", whose day and month are in another order than in the rows above. "
                "Write every date alike, best as 2024-01-31.",
            )
    dates = list(written.values())
    if not open_rows:
        orders = orders[:1]
    times = {order: _seconds_in_order(dates, order) for order in orders}
    # Hardly anyone writes 24/01/31, so that reading counts only where the rows speak for it.
    if len(times) > 1 and "ymd" in times and not _is_sorted(times["ymd"]):
        del times["ymd"]
    first, *others = times.values()
    ranks = np.argsort(first, kind="stable")
    if any((np.argsort(other, kind="stable") != ranks).any() for other in others):
        choices = " or ".join(f'"{order}"' for order in times)
        raise column.fault(
            "ambiguous_date",
            max(open_rows[:_SAMPLE], key=lambda row: len(set(written[row].readings.values()))),
            ", and no date in it shows which part is the day. The order of the rows depends on "
            f"it. Set reading.date_order to {choices}.",
        )
    return Timeline(first, _most_regular([first, *others]))


def _most_regular(readings: list[Floats]) -> Floats | None:
    """With day and month swapped, the firsts of the months are twelve days of each January."""
    if all((times == readings[0]).all() for times in readings):
        return readings[0]
    steps = [np.diff(np.unique(times)) for times in readings]
    if not all(map(len, steps)):
        return None
    unevenness = [float(sizes.max() / sizes.min()) for sizes in steps]
    best, second = np.argsort(unevenness)[:2]
    return readings[best] if 4 * unevenness[best] < unevenness[second] else None


def _refuse_half_converted(column: Column, cells: dict[int, Any], text_row: int) -> None:
    """A spreadsheet in another country swaps day and month where it can, and leaves the rest."""
    days = [cell.day for cell in cells.values() if isinstance(cell, datetime.date)]
    if days and max(days) <= 12:
        raise column.fault(
            "ambiguous_date",
            text_row,
            " as text, among cells that the spreadsheet has turned into dates, perhaps with day "
            "and month swapped. Import the dates again, or send the original text file.",
        )


def _written(column: Column, row: int, cell: Any) -> WrittenDate:
    if isinstance(cell, datetime.date):
        seconds = 0.0
        if isinstance(cell, datetime.datetime):
            since_midnight = cell - cell.replace(hour=0, minute=0, second=0, microsecond=0)
            seconds = (since_midnight - (cell.utcoffset() or datetime.timedelta())).total_seconds()
        return WrittenDate({None: Day(f"{cell.year:04}", cell.month, cell.day)}, seconds)
    if isinstance(cell, str) and (date := written_date(cell)):
        return date
    raise column.fault(
        "not_a_date", row, ", which is not a date. Write every date alike, best as 2024-01-31."
    )


def _seconds_in_order(dates: list[WrittenDate], order: DateOrder) -> Floats:
    days = [date.readings.get(None) or date.readings[order] for date in dates]
    years = _full_years({day.year for day in days})
    ordinals = [
        datetime.date(years[day.year], day.month, 1).toordinal() + day.day - 1 for day in days
    ]
    midnights = (np.array(ordinals, np.float64) - _EPOCH) * _DAY_SECONDS
    return midnights + np.array([date.seconds for date in dates], np.float64)


def _full_years(written: set[str]) -> dict[str, int]:
    """Two-digit years get the centuries that keep the series together, as 49 to 17 needs."""
    years = {text: int(text) for text in written}
    short = sorted({year % 100 for year in years.values()})
    jumps = [(year - before) % 100 for before, year in zip(short[-1:] + short, short, strict=False)]
    start = short[jumps.index(max(jumps))]
    full = [year for text, year in years.items() if len(text) == 4]
    if full:
        first = min(full) - (min(full) - start) % 100
    else:
        first = start + (2000 if start < 50 and start == short[0] else 1900)
    return {
        text: year if len(text) == 4 else first + (year - start) % 100
        for text, year in years.items()
    }


def _is_sorted(times: Floats) -> bool:
    steps = np.diff(times)
    return bool((steps >= 0).all() or (steps <= 0).all())
