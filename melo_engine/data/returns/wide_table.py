"""A table with a column for each asset: which columns those are, and the order of its rows."""

from collections.abc import Sequence

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.calendar import iso_date, timestamp
from melo_engine.data.groupings import groupings
from melo_engine.data.returns.excluded import split_excluded, unchecked_column
from melo_engine.data.returns.feed import Beside, Feed, ReturnRoles
from melo_engine.data.returns.long_signs import refuse_long
from melo_engine.data.returns.source_rows import SourceRows
from melo_engine.data.returns.units import Units
from melo_engine.data.row_order import dates_at_hand, is_monotone
from melo_engine.data.table import Table
from melo_engine.data.terms import find_column
from melo_engine.numerics.arrays import Floats, Integers, require_distinct


def read_wide(roles: ReturnRoles, table: Table, units: Units) -> Feed:
    dates, rates = (
        name and find_column(table, name) for name in (roles.date_column, roles.rate_column)
    )
    clusters = groupings(roles.clusters, table, "cluster")
    try:
        if roles.assets is None:
            others = {dates, rates, *table.index_names}
            others.update(column for each in clusters for column in each.columns)
            all_assets = all_columns = [name for name in table.names if name not in others]
            assets, columns, excluded = split_excluded(roles, all_assets, all_columns)
            values = _unlisted_assets(table, assets)
        else:
            all_assets = list(roles.assets)
            all_columns = [find_column(table, name) for name in all_assets]
            require_distinct([*all_columns, *filter(None, (dates, rates))])
            assets, columns, excluded = split_excluded(roles, all_assets, all_columns)
            values = table.matrix(columns)
        values, has_gaps = units.convert(table, columns, values)
        rows: Integers = np.arange(table.n_rows)
        # A row that is empty for every asset, such as a weekend's, is no period.
        if has_gaps and not (is_empty := np.isnan(values).all(axis=1)).all():
            rows = rows[~is_empty]
        if dates:
            rows, times = _time_order(table, dates, rows)
        else:
            times = _unmentioned_times(table, all_columns, rows, roles.data_kind == "prices")
    except InputError:
        refuse_long(table, dates)
        raise
    # A long table's periods and assets may both be numbered.
    if not dates and roles.assets is None and _count_whole(values) > 1:
        refuse_long(table, None)

    def date(index: int) -> str:
        if dates:
            return iso_date(table.text(dates, int(rows[index])), times, index)
        return "" if times is None else timestamp(times[index])

    is_dated = bool(dates) or times is not None
    skipped = {"empty_rows": table.n_rows - len(rows)}
    return Feed(
        assets,
        values[rows] if dates or has_gaps else values,
        has_gaps,
        times,
        lambda index: table.row_name(int(rows[index])),
        Beside(rates, units.column(table, rates)[rows]) if rates else None,
        [Beside(each.name, each.codes(table)[rows]) for each in clusters],
        {name: unchecked_column(roles, table, column)[rows] for name, column in excluded.items()},
        all_assets,
        source=SourceRows(table.n_rows, skipped, date if is_dated else None),
    )


def _count_whole(values: Floats) -> int:
    """Of the columns of whole numbers. One row settles it for most tables."""
    if not len(values) or sum(map(float.is_integer, values[-1, :40].tolist())) < 2:
        return 0
    return int(np.count_nonzero((values[:20] % 1 == 0).all(axis=0)))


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
    for position in sorted(set((values[:3] >= 1).nonzero()[1].tolist())):
        _refuse_dates(table, [assets[position]])
        column = values[:, position]
        starts_by_one = len(column) > 5 and abs(column[1] - column[0]) == 1
        if starts_by_one and set(np.diff(column).tolist()) in ({1}, {-1}):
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
            "each period, with a column for each asset; or, for a long table, set `asset_column` "
            "and `value_column`.",
        )
    return order, None if times is None else times[order]


def _unmentioned_times(
    table: Table, assets: Sequence[str], rows: Integers, are_prices: bool
) -> Floats | None:
    """Times from any dates at hand. Prices in reverse give the opposite returns, so they must
    agree with them all."""
    if len(table.names) == len(assets) and not table.has_index:
        return None
    found, used = None, set(assets)
    others = [*(name for name in table.names if name not in used), None]
    # Returns need no order, so there unreadable dates are no fault.
    for column, (keys, times) in dates_at_hand(table, others, must_be_readable=are_prices):
        is_panel = are_prices or len(table.index_names) > 1
        if column is not None and column in table.index_names and is_panel:
            # A date that repeats there is a long table's, whose assets would be mixed.
            _time_order(table, column, rows[~np.isnan(keys[rows])])
        steps = np.diff(keys[rows])
        is_in_order = is_monotone(steps)
        if not is_in_order and len(np.unique(keys[rows])) < len(rows):
            refuse_long(table, column, by_name=len(assets) > 1)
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
        if found is None and times is not None and is_in_order:
            found = times[rows]
    return None if found is None or np.isnan(found).any() else found
