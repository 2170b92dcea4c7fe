"""A history of prices or returns in time order: its returns, and the traps that have a date."""

from collections.abc import Sequence

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.calendar import Calendar, RowName, dated
from melo_engine.data.returns.jumps import HUGE_MOVE, Jump, jump_warnings
from melo_engine.data.returns.late_starts import first_rows, jumps_since_starts
from melo_engine.data.returns.lead_lag import lead_lag_warnings
from melo_engine.data.returns.one_ticker import ticker_columns
from melo_engine.data.returns.smoothed_prices import smoothing_warnings
from melo_engine.data.returns.sparse_returns import sparse_return_warnings
from melo_engine.data.returns.stale_prices import STALE_PERIODS, stale_price_warnings
from melo_engine.numerics.arrays import Floats, Integers, is_moderate, row_squares
from melo_engine.results.warning_codes import ResultWarning


@np.errstate(all="ignore")
def checked_returns(
    values: Floats,
    assets: Sequence[str],
    *,
    are_prices: bool,
    row_name: RowName,
    times: Floats | None = None,
    periods_per_year: float | None = None,
    starts_differ: bool = False,
) -> tuple[Floats, Integers, list[ResultWarning]]:
    """The simple returns of the complete rows, the row in which each ends, and the warnings.

    `values` has a column for each asset, with NaN for a gap. `times` are seconds since 1970, one
    for each row and all different. A return from prices spans any incomplete rows before it.
    With `starts_differ` all gaps lead their columns; every row is kept, and they stay NaN.
    """
    name = dated(row_name, times)
    rows = np.arange(len(values))
    shared = int(first_rows(values).max()) if starts_differ else 0
    warnings: list[ResultWarning] = []
    if not starts_differ and not is_moderate(values) and np.isnan(values).any():
        gaps = np.isnan(values)
        if not are_prices:
            warnings = sparse_return_warnings(gaps, assets)
        rows = rows[~gaps.any(axis=1)]
        values = values[rows]
    # The checks run down each asset's column.
    values = np.asfortranarray(values)
    returns, ends = values, rows
    if are_prices:
        _require_positive(values, assets, lambda row: name(int(rows[row])))
        returns, ends = values[1:] / values[:-1], rows[1:]
        returns -= 1
        warnings = _shuffle_warnings(values[shared:])
    if warnings or len(returns) < 2:
        return returns, ends, warnings

    frequency, across_holes = periods_per_year, set()
    # A return that is left out does no harm to the next; a price does.
    spaced = rows if are_prices or times is None else np.arange(len(times))
    if times is not None and (calendar := Calendar.of(times[spaced])):
        warnings += calendar.warnings(
            periods_per_year, lambda row: name(int(spaced[row])), are_prices
        )
        frequency, across_holes = calendar.periods_per_year, set(spaced[calendar.holes].tolist())

    if jumps := jumps_since_starts(returns, frequency):
        fields = set(ticker_columns(returns[shared:], assets))

        def is_explained(jump: Jump) -> bool:
            """A price catches up after a hole, or after being stale."""
            before = returns[max(jump.row - STALE_PERIODS, 0) : jump.row, jump.asset]
            was_stale = len(before) == STALE_PERIODS and not before.any()
            return abs(jump.move) <= HUGE_MOVE and (was_stale or ends[jump.row] in across_holes)

        jumps = [jump for jump in jumps if jump.asset not in fields and not is_explained(jump)]

    def end_name(row: int) -> str:
        return name(int(ends[row]))

    warnings += jump_warnings(jumps, assets, end_name)
    warnings += stale_price_warnings(returns, assets, end_name, frequency)
    warnings += smoothing_warnings(returns, assets, end_name, frequency)
    shifts = lead_lag_warnings(returns[shared:], assets, lambda row: end_name(shared + row))
    # One ticker's open trails its close, and has its own warning.
    if shifts and not ticker_columns(returns[shared:], assets):
        warnings += shifts
    return returns, ends, warnings


def accrued(rates: Floats, ends: Integers, first: int) -> Floats:
    """The risk-free return beside each return from prices, the first of which is in row `first`.

    It compounds over the incomplete rows that the return spans, where they have a rate.
    """
    found: Floats = rates[ends]
    starts = np.concatenate([[first], ends])[:-1] + 1
    for period in np.flatnonzero(starts < ends):
        skipped = rates[starts[period] : ends[period]]
        with np.errstate(all="ignore"):
            found[period] = (1 + found[period]) * np.nanprod(1 + skipped) - 1
    return found


def _require_positive(prices: Floats, assets: Sequence[str], row_name: RowName) -> None:
    if prices.size and not prices.min() > 0 and (prices <= 0).any():
        row, column = np.argwhere(prices <= 0)[0]
        raise InputError(
            "implausible_input",
            f"Asset {quote(assets[column])} has the price {prices[row, column]:g} at "
            f"{row_name(row)}, but prices are positive. If these are returns, set data_kind "
            "'returns'; mark a gap with null.",
        )


def _centred_squares(values: Floats) -> Floats:
    return row_squares((values - values.sum(axis=0) / len(values)).T)


def _shuffle_warnings(prices: Floats) -> list[ResultWarning]:
    """A price wanders far beyond one period's change; a series of returns doesn't."""
    if len(prices) <= 20:
        return []
    levels = np.log(prices)
    changes = levels[1:] - levels[:-1]
    is_jumpy = _centred_squares(levels[1:]) < 0.7 * _centred_squares(changes)
    if 2 * np.count_nonzero(is_jumpy) <= len(is_jumpy):
        return []
    # One price in other units makes both variances, but leaves most steps small.
    spread = np.median(np.abs(levels - np.median(levels, axis=0)), axis=0)
    is_jumpy &= spread <= 1.2 * np.median(np.abs(changes), axis=0)
    if 2 * np.count_nonzero(is_jumpy) <= len(is_jumpy):
        return []
    text = (
        "The prices jump about a fixed level, as gross returns or shuffled rows would. "
        "Check data_kind and date_column."
    )
    return [ResultWarning("implausible_input", text)]
