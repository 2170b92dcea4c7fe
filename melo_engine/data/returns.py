"""From a table of returns or prices to complete periods in time order."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.cells.dates import Timeline
from melo_engine.data.gaps import codes_with_gaps, complete_rows
from melo_engine.data.history import accrued, checked_returns
from melo_engine.data.sample import CLUSTER, TIME, Missing, RowRoles, Sample
from melo_engine.data.table import Table
from melo_engine.data.terms import find_column
from melo_engine.numerics.arrays import Floats, Integers, is_moderate, require_distinct

DataKind = Literal["returns", "prices"]


@dataclass(frozen=True, kw_only=True)
class ReturnRoles(RowRoles):
    missing: Missing = "error"
    assets: Sequence[str] | None = None
    data_kind: DataKind = "returns"
    date_column: str | None = None
    risk_free_per_period: float | str = 0.0
    periods_per_year: float | None = None


def read_returns(roles: ReturnRoles, table: Table) -> Sample:
    """The assets' returns, then the risk-free rate if that is a column."""
    if roles.data_kind not in get_args(DataKind):
        raise InputError("invalid_request", f"`data_kind` is one of {get_args(DataKind)}.")
    rate = roles.risk_free_per_period if isinstance(roles.risk_free_per_period, str) else None
    dates, rates, clusters = (
        name and find_column(table, name) for name in (roles.date_column, rate, roles.cluster)
    )
    if roles.assets is None:
        others = {dates, rates, clusters, *table.index_names}
        columns = assets = [name for name in table.names if name not in others]
        values = _unlisted_assets(table, assets)
    else:
        assets = list(roles.assets)
        columns = [find_column(table, name) for name in assets]
        require_distinct([*columns, *filter(None, (dates, rates))])
        values = table.matrix(columns)

    are_prices = roles.data_kind == "prices"
    rows: Integers = np.arange(table.n_rows)
    has_gaps = not is_moderate(values) and bool(np.isnan(values).any())
    # A row that is empty for every asset, such as a weekend's, is no period.
    if has_gaps and not (is_empty := np.isnan(values).all(axis=1)).all():
        rows = rows[~is_empty]
    if dates:
        rows, times = _time_order(table, dates, rows)
    else:
        times = _unmentioned_times(table, columns, rows, are_prices)
    if dates or has_gaps:
        values = values[rows]

    def row_name(index: int) -> str:
        return table.row_name(int(rows[index]))

    returns, ends, warnings = checked_returns(
        values,
        assets,
        are_prices=are_prices,
        row_name=row_name,
        times=times,
        periods_per_year=roles.periods_per_year,
    )
    names, by_name = list(assets), returns.T
    beside, carried = {}, {} if times is None else {TIME: times[ends]}
    if rates:
        beside[rates] = table.numbers(rates)[rows]
    if clusters:
        codes = codes_with_gaps(table.labels(clusters))[rows]
        carried[CLUSTER] = codes[ends]
        beside = {clusters: codes} | beside
    first = int(np.isnan(values).any(axis=1).argmin()) if are_prices and beside and len(rows) else 0
    if rates:
        earned = accrued(beside[rates], ends, first) if are_prices else beside[rates][ends]
        names.append(rates)
        by_name = np.vstack([by_name, earned])
    if has_gaps or beside:
        if are_prices:
            # No return ends in the first row of prices, so that row needs nothing else.
            for column in beside.values():
                column[: first + 1] = 0
        used = beside | dict(zip(assets, values.T, strict=True))
        unit = "rows" if are_prices else "periods"
        kept, dropped = complete_rows(used, roles.missing, row_name, unit)
        warnings += dropped
        by_name = by_name[:, kept[ends]]
        carried = {role: column[kept[ends]] for role, column in carried.items()}
    # One layout, so that a frame, a request and a stored job round alike.
    return Sample(names, np.ascontiguousarray(by_name), carried, warnings=warnings)


def _unlisted_assets(table: Table, assets: list[str]) -> Floats:
    """Columns that are assets only by default, so that none of them may be dates."""
    if not assets:
        raise InputError("invalid_request", "The data has no column that could be an asset.")
    try:
        values = table.matrix(assets)
    except InputError as error:
        _refuse_dates(table, assets)
        if error.code != "not_a_number":
            raise
        hint = " If the column is not an asset, list the `assets`."
        raise InputError(error.code, str(error) + hint) from None
    # Returns are small, so they are spared the closer look.
    for position in np.flatnonzero((values[:3] >= 1).any(axis=0)).tolist():
        _refuse_dates(table, [assets[position]])
        if len(values) > 5 and set(np.diff(values[:, position]).tolist()) in ({1}, {-1}):
            raise _not_an_asset(assets[position], "a count of the rows")
    return values


def _refuse_dates(table: Table, columns: Sequence[str]) -> None:
    for column in filter(table.looks_like_dates, columns):
        raise _not_an_asset(column, "dates")


def _not_an_asset(column: str, kind: str) -> InputError:
    return InputError(
        "unmentioned_dates",
        f"Column {quote(column)} looks like {kind}, not an asset. Name it in `date_column`, or "
        "list the `assets`.",
    )


def _time_order(table: Table, column: str, rows: Integers) -> tuple[Integers, Floats | None]:
    """The rows from oldest to newest, and their calendar times."""
    keys, times = table.timeline(column)
    if (undated := np.isnan(keys[rows])).any():
        row = table.row_name(int(rows[undated.argmax()]))
        raise InputError(
            "missing_values",
            f"Column {quote(column)} has no date in {row}. Add it, or remove the row.",
        )
    order = rows[np.argsort(keys[rows], kind="stable")]
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    if repeats.size:
        first, second = (table.row_name(int(order[repeats[0] + step])) for step in (0, 1))
        raise InputError(
            "duplicate_dates",
            f"Column {quote(column)} has the same date in {first} and {second}. Send one row for "
            "each period, with a column for each asset.",
        )
    return order, None if times is None else times[order]


def _unmentioned_times(
    table: Table, assets: Sequence[str], rows: Integers, are_prices: bool
) -> Floats | None:
    """Times from any dates at hand. Prices in reverse give the opposite returns, so they must
    agree with them all."""
    found = None
    for column, (keys, times) in _dates_at_hand(table, assets, are_prices):
        is_panel = are_prices or len(table.index_names) > 1
        if column is not None and column in table.index_names and is_panel:
            # A date that repeats there is a long table's, whose assets would be mixed.
            _time_order(table, column, rows[~np.isnan(keys[rows])])
        steps = np.diff(keys[rows])
        if are_prices and (steps < 0).any():
            source, remedy = (
                "the table's index",
                "Sort them, or send the dates as a column and name",
            )
            if column is not None:
                source, remedy = f"column {quote(column)}", "To have them sorted, name"
            raise InputError(
                "unmentioned_dates",
                f"By {source}, the prices don't run from oldest to newest. {remedy} it in "
                "`date_column`.",
            )
        if found is None and times is not None and ((steps > 0).all() or (steps < 0).all()):
            found = times[rows]
    return None if found is None or np.isnan(found).any() else found


def _dates_at_hand(
    table: Table, assets: Sequence[str], are_prices: bool
) -> Iterator[tuple[str | None, Timeline]]:
    """None stands for the index. Returns need no order, so there unreadable dates are no fault."""
    used = set(assets)
    for column in [*(name for name in table.names if name not in used), None]:
        dates = None
        with contextlib.suppress(*() if are_prices else (InputError,)):
            if column is None:
                dates = table.index_timeline()
            elif table.looks_like_dates(column):
                dates = table.timeline(column)
        if dates is not None:
            yield column, dates
