"""The columns of a table that look like its times or its units, though no request names them."""

import contextlib
import datetime
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from melo_engine.data.cells.column import Cells
from melo_engine.data.cells.dates import plain_seconds
from melo_engine.data.row_order import dates_at_hand
from melo_engine.data.table import Table
from melo_engine.numerics.arrays import Floats, Integers

ROWS_EXAMINED = 2000
MOST_COLUMNS = 50
MOST_CELLS = 1_000_000
"""A reader may convert a whole column to give its first rows, so few of a long table's are read."""
MOST_NAMED = 4
"""So many columns whose names suggest times, or units, are read however long they are."""

_YEAR_WORDS = {"year", "yr", "fyear", "jahr", "annee", "année", "anno", "año", "ano"}
_TIME_WORDS = _YEAR_WORDS | {"t", "time", "period", "wave", "date", "datetime", "timestamp"}
_SEASONS = {"quarter": 4, "qtr": 4, "q": 4, "month": 12, "mon": 12, "m": 12, "season": 12}
_SEASONS |= {"week": 53, "weekday": 7, "dow": 7, "day": 366, "hour": 24}
"""The most that a column of this name counts to before one series starts it again."""
_UNIT_WORDS = {"id", "unit", "firm", "company", "country", "state", "county", "city", "region"}
_UNIT_WORDS |= {"person", "household", "subject", "store", "entity", "ticker", "permno", "gvkey"}
_WORD = re.compile(r"[A-Z]?[a-zà-ÿ]+|[A-Z]+(?![a-z])")
_SEASON_LABEL = re.compile(
    r"q[1-4]|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)[a-z]*"
    r"|spring|summer|autumn|fall|winter",
    re.IGNORECASE,
)
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}(-[0-9]{2}([T ][0-9:]+)?)?")


class TimeColumn(NamedTuple):
    name: str | None
    """None stands for the index."""
    keys: Floats
    """Seconds, where `are_dates`. NaN is a gap."""
    are_dates: bool
    is_calendar: bool
    """Dates or years, and not a count of periods, which may only number the rows."""
    is_seasonal: bool = False
    """Such as the months 1 to 12, which start again within one series."""


class UnitColumn(NamedTuple):
    name: str
    codes: Integers
    may_be_seasons: bool
    """Its labels are 1 to 4 or 1 to 12, and its name doesn't settle what they count."""


class Survey:
    """Looks at the first rows of a few columns. Whatever they hold, nothing is raised."""

    def __init__(self, table: Table) -> None:
        self.head = table.head(ROWS_EXAMINED)
        self._most = min(MOST_COLUMNS, MOST_CELLS // max(table.n_rows, 1))

    def times(self) -> Iterator[TimeColumn]:
        """The index first, and then the columns whose names suggest times."""
        named = self._named(_TIME_WORDS | _SEASONS.keys())
        for name in [None, *self._candidates([*self.head.index_names, *named])]:
            column = None
            # Readers raise errors of their own for a column that they cannot convert.
            with contextlib.suppress(Exception):
                column = self._time_column(name)
            if column is not None:
                yield column

    def units(self, first: Sequence[str], *, only_named: bool = False) -> Iterator[UnitColumn]:
        """Columns of labels that repeat and are not seasons, beginning with `first`."""
        named = [*first, *self.head.index_names, *self.unit_names()]
        for name in dict.fromkeys(named) if only_named else self._candidates(named):
            column = None
            with contextlib.suppress(Exception):
                column = self._unit_column(name)
            if column is not None:
                yield column

    def unit_names(self) -> list[str]:
        return self._named(_UNIT_WORDS)

    def _named(self, words: set[str]) -> list[str]:
        matches = [name for name in self.head.names if not words.isdisjoint(_words(name))]
        return sorted(matches, key=lambda name: name.lower() not in words)[:MOST_NAMED]

    def _candidates(self, named: Sequence[str]) -> list[str]:
        return list(dict.fromkeys([*named, *self.head.names[: self._most]]))

    def _time_column(self, name: str | None) -> TimeColumn | None:
        if name is not None:
            cells = self.head.cells(name)
            first = cells[0]
            if (seconds := _plain_dates(cells)) is not None:
                return TimeColumn(name, seconds, True, True)
            if (numbers := self._numbers(name, first)) is not None:
                # Dates that are written as numbers have at least five digits.
                if not np.fmax.reduce(np.abs(numbers)) >= 10_000:
                    return _counted_times(name, numbers)
                if _TIME_WORDS.isdisjoint(_words(name)) and not _may_be_year_first(numbers):
                    return None
            elif isinstance(first, float) and first % 1 > 0:
                return None
        for _, (keys, times) in dates_at_hand(self.head, [name]):
            return TimeColumn(name, keys if times is None else times, times is not None, True)
        return None

    def _numbers(self, name: str, first: object) -> Floats | None:
        """None for text, and for fractions under a name that says nothing of time."""
        if isinstance(first, str):
            if not re.fullmatch(r"\s*[0-9]+(\.[0-9]+)?\s*", first):
                return None
        elif not isinstance(first, int | float | np.number):
            return None
        if float(first) % 1 > 0 and name.lower() not in _TIME_WORDS:
            return None
        return self.head.numbers(name)

    def _unit_column(self, name: str) -> UnitColumn | None:
        words = _words(name)
        if not (_TIME_WORDS | _SEASONS.keys()).isdisjoint(words) or (
            self.head.starts_with_fractions(name)
        ):
            return None
        labels = self.head.labels(name)
        count = len(labels.levels)
        if not 2 <= count <= 0.6 * len(labels.codes):
            return None
        if all(map(_SEASON_LABEL.fullmatch, labels.levels)):
            return None
        is_numbered = count in (4, 12) and labels.levels == list(map(str, range(1, count + 1)))
        return UnitColumn(name, labels.codes, is_numbered and _UNIT_WORDS.isdisjoint(words))


def _plain_dates(cells: Cells) -> Floats | None:
    """Seconds for the commonest kinds of date, far quicker than the reader of any dates."""
    first = cells[0]
    if isinstance(first, datetime.date):
        return plain_seconds(cells)
    with contextlib.suppress(ValueError, AttributeError):
        if isinstance(first, str) and _ISO_DATE.fullmatch(first):
            dates = np.array(cells, "datetime64[us]")
            return np.where(np.isnat(dates), np.nan, dates.astype(float) / 1e6)
    return None


def _words(name: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(name)]


def _may_be_year_first(numbers: Floats) -> bool:
    low, high = np.nanmin(numbers), np.nanmax(numbers)
    return any(1800 * scale <= low and high < 2200 * scale for scale in (100, 10_000))


def _counted_times(name: str, numbers: Floats) -> TimeColumn | None:
    """Years, or the numbers of periods. An amount can have such a name or size too, such as a
    time in minutes, so the values must look the part as well."""
    known, word = numbers[~np.isnan(numbers)], name.strip().lower()
    low, high = known.min(), known.max()
    are_years = low >= 1800 and high <= 2200
    if not (are_years or word in _TIME_WORDS or word in _SEASONS):
        return None
    if word in _YEAR_WORDS and high == 99 and low == 0:
        numbers = np.where(numbers < 50, numbers + 100, numbers)
        known = numbers[~np.isnan(numbers)]
    is_year = word in _YEAR_WORDS and (are_years or (low >= 0 and high < 100))
    if not (are_years and word in _TIME_WORDS) and not _look_counted(known):
        return None
    is_seasonal = high <= _SEASONS.get(word, -np.inf) or (word == "period" and high in (4, 12, 13))
    return TimeColumn(name, numbers, False, bool(is_year or are_years), bool(is_seasonal))


def _look_counted(numbers: Floats) -> bool:
    """Whole numbers that mostly move by one step, or take evenly spaced values equally often."""
    distinct, counts = np.unique(numbers, return_counts=True)
    if len(distinct) < 2 or (distinct % 1).any():
        return False
    spacings, steps = np.diff(distinct), np.diff(numbers)
    step = spacings.min()
    if spacings.max() == step and counts.max() == counts.min():
        return True
    is_next = np.abs(steps) == step
    one_way = abs(np.sign(steps[is_next]).sum())
    return bool(one_way >= max(3, 0.6 * np.count_nonzero(steps)))
