"""A time column as whole periods, which skip its holes."""

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.calendar import DAY
from melo_engine.data.cells.dates import Timeline
from melo_engine.data.design.time_numbers import decoded
from melo_engine.data.table import Table
from melo_engine.numerics.arrays import Floats, Integers

CALENDAR_STEPS = np.array([7, 14, 365.25 / 24, 365.25 / 12, 365.25 / 4, 365.25 / 2, 365.25])
"""In days."""
SLACK = 0.3
"""Of a period. A week's or a month's date moves when it falls on a holiday."""
LONG_HOLE = 5
"""A hole of this many periods, such as a night between trading hours, need not be whole."""
FEWEST_ADJACENT = 0.25
"""With a smaller share of rows one period apart, the rows have no regular spacing."""


def read_periods(table: Table, column: str, *, repeats: bool = False) -> Timeline:
    """Each row's period, from 0, and its time. `repeats` says that many rows share each time."""
    keys, times = table.repeating_timeline(column) if repeats else table.timeline(column)
    known = np.flatnonzero(~np.isnan(keys))
    distinct, firsts, places = np.unique(keys[known], return_index=True, return_inverse=True)
    periods = np.full(table.n_rows, np.nan)
    periods[known] = 0
    if len(distinct) < 2:
        return Timeline(periods, times)
    rows = known[firsts]
    if times is None:
        _require_numbers(table, column)
    if times is None or 1600 <= distinct[0] <= distinct[-1] <= 2200:
        distinct, times = decoded(distinct)
    else:
        times = times[rows]
    order = np.argsort(distinct, kind="stable")
    steps = _number_steps(distinct[order]) if times is None else _date_steps(times[order])
    numbered = np.zeros(len(order))
    numbered[order[1:]] = _whole_steps(steps, table, column, rows[order]).cumsum()
    periods[known] = numbered[places]
    if times is None:
        return Timeline(periods, None)
    seconds = np.full(table.n_rows, np.nan)
    seconds[known] = times[places]
    return Timeline(periods, seconds)


def _whole_steps(steps: Floats, table: Table, column: str, rows: Integers) -> Floats:
    """`steps` lead from each of these rows to the next."""
    whole = steps.round()
    is_off = (np.abs(steps - whole) > SLACK) & (steps < LONG_HOLE)
    is_off |= (whole < 1) | ~(whole.cumsum() < 2**52)
    is_sparse = len(steps) >= 8 and np.mean(whole == 1) < FEWEST_ADJACENT
    if is_off.any() or is_sparse:
        place = int(is_off.argmax() if is_off.any() else steps.argmin())
        before, after = (quote(table.text(column, row)) for row in rows[place : place + 2].tolist())
        raise InputError(
            "invalid_request",
            f"`time_column` {quote(column)} has no regular spacing: see the step from {before} to "
            f"{after}. Correct it, or number the periods in a column and name that.",
        )
    return whole


def _require_numbers(table: Table, column: str) -> None:
    try:
        table.numbers(column)
    except InputError:
        raise InputError(
            "ambiguous_date",
            f"No date in {quote(column)} shows which part is the day, so its spacing is in doubt. "
            "Set reading.date_order.",
        ) from None


def _number_steps(numbers: Floats) -> Floats:
    steps = np.diff(numbers)
    if not (steps % 1).any() and steps.max() < 2**52:
        return np.asarray(steps / np.gcd.reduce(steps.astype(np.int64)))
    return steps / _shortest(steps)


def _date_steps(times: Floats) -> Floats:
    seconds = np.diff(times)
    if seconds.min() < 0.8 * DAY:
        return seconds / _shortest(seconds)
    # Rounding allows for summer time.
    steps = (seconds / DAY).round()
    if steps.min() == 1:
        return _open_days(steps)
    if not (steps % steps.min()).any():
        return np.asarray(steps / steps.min())
    usual = _shortest(steps)
    nearest = CALENDAR_STEPS[np.abs(CALENDAR_STEPS - usual).argmin()]
    return np.asarray(steps / (nearest if abs(usual / nearest - 1) < 0.1 else usual))


def _shortest(steps: Floats) -> float:
    """The usual length of the steps that cross no hole."""
    return float(np.mean(steps[steps < 1.6 * steps.min()]))


def _open_days(steps: Floats) -> Floats:
    """A day of the week that never has a row is no period, if two weeks or more show that."""
    weeks, weekdays = np.divmod(np.append(0, steps.cumsum()).astype(np.int64), 7)
    if steps.sum() < 11:
        return steps
    is_open = np.bincount(weekdays, minlength=7) > 0
    return np.asarray(np.diff(weeks * is_open.sum() + is_open.cumsum()[weekdays]), float)
