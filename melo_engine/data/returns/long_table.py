"""A table with a row for each date and asset, turned into one with a row for each date."""

import numpy as np

from melo_engine.common.errors import InputError, did_you_mean, quote, quote_all
from melo_engine.data.calendar import iso_date
from melo_engine.data.cells.labels import Labels
from melo_engine.data.groupings import groupings
from melo_engine.data.returns.excluded import split_excluded, unchecked_by_date
from melo_engine.data.returns.feed import Beside, Feed, ReturnRoles
from melo_engine.data.returns.source_rows import SourceRows
from melo_engine.data.returns.units import Units
from melo_engine.data.returns.unused_columns import long_table_warnings
from melo_engine.data.table import Table, folded
from melo_engine.data.terms import find_column
from melo_engine.numerics.arrays import Floats, Integers, require_distinct
from melo_engine.results.warning_codes import ResultWarning


def read_long(roles: ReturnRoles, table: Table, units: Units) -> tuple[Feed, list[ResultWarning]]:
    if roles.asset_column is None or roles.value_column is None:
        raise InputError(
            "invalid_request",
            "A long table needs `value_column`, its prices or returns, beside `asset_column`. "
            f"The data has {quote_all(table.names, 20)}.",
        )
    names, value = (find_column(table, name) for name in (roles.asset_column, roles.value_column))
    dates = _date_column(roles.date_column, table, {names, value})
    clusters = groupings(roles.clusters, table, "cluster")
    rates = roles.rate_column and table.find(roles.rate_column)
    require_distinct([names, value, dates, *filter(None, [rates])])

    labels = table.tickers(names, value)
    if (unnamed := np.flatnonzero(labels.codes < 0)).size:
        nameless = table.with_rows(unnamed)
        _require_filled(nameless, names, "asset", ~np.isnan(nameless.numbers(value)))
    # The risk-free rate may come as one more asset.
    rate_asset = [roles.rate_column] if roles.rate_column and not rates else []
    all_assets, codes = _chosen(roles, labels, names, rate_asset)
    assets, own_codes, excluded = split_excluded(roles, all_assets, codes[: len(all_assets)])
    codes, whole_table = own_codes + codes[len(all_assets) :], table
    place_of = np.full(len(labels.levels) + 1, -1)
    place_of[codes] = np.arange(len(codes))
    places = place_of[labels.codes]
    if (places < 0).any():
        table, places = table.with_rows(np.flatnonzero(places >= 0)), places[places >= 0]

    def asset_of(row: int) -> str:
        return labels.levels[codes[int(places[row])]]

    numbers = units.convert(table, [value], table.numbers(value)[:, None], asset_of)[0][:, 0]
    keys, times = table.repeating_timeline(dates)
    _require_filled(table, dates, "date", np.isnan(keys) & ~np.isnan(numbers))
    # A date on which no asset has a value is no period.
    periods = np.unique(keys[~np.isnan(numbers) & (places < len(assets))])
    table.quotas.enforce("max_columns", len(codes) + len(excluded), "assets")
    table.quotas.enforce(
        "max_cells",
        len(periods) * (len(codes) + len(excluded)),
        "cells once each asset has a column",
    )
    rows = np.flatnonzero(np.isin(keys, periods))
    period = np.searchsorted(periods, keys[rows])
    cells = period * len(codes) + places[rows]
    order = np.argsort(cells, kind="stable")
    if (repeats := np.flatnonzero(np.diff(cells[order]) == 0)).size:
        first, second = map(int, rows[order[repeats[0] : repeats[0] + 2]])
        raise InputError(
            "duplicate_dates",
            f"Asset {quote(asset_of(first))} has the date {quote(table.text(dates, first))} in "
            f"both {table.row_name(first)} and {table.row_name(second)}. Send one row for each "
            "date and asset.",
        )
    values = np.full((len(periods), len(codes)), np.nan)
    values[period, places[rows]] = numbers[rows]
    examples = rows[np.unique(period, return_index=True)[1]]

    def row_name(index: int) -> str:
        if times is None:
            return f"date {quote(table.text(dates, int(examples[index])))}"
        return f"period {index + 1}"

    def by_date(column: str, found: Floats) -> Beside:
        return Beside(column, _one_for_each_date(table, column, found, rows, period))

    def unchecked(code: int) -> Floats:
        own = whole_table.with_rows(np.flatnonzero(labels.codes == code))
        return unchecked_by_date(roles, own, value, dates, periods)

    rate = by_date(rates, units.column(table, rates)) if rates else None
    if rate_asset:
        rate, values = Beside(rate_asset[0], values[:, -1]), values[:, :-1]
    skipped = {
        "other_assets": whole_table.n_rows - table.n_rows,
        "empty_rows": table.n_rows - len(rows),
    }
    source = SourceRows(
        whole_table.n_rows,
        skipped,
        lambda index: iso_date(table.text(dates, int(examples[index])), times, examples[index]),
        np.bincount(period),
    )
    feed = Feed(
        assets,
        values,
        bool(np.isnan(values).any()),
        None if times is None else times[examples],
        row_name,
        rate,
        [by_date(each.name, each.codes(table)) for each in clusters],
        {asset: unchecked(code) for asset, code in excluded.items()},
        all_assets,
        source=source,
    )
    used = {names, value, dates, rates, *(column for each in clusters for column in each.columns)}
    return feed, long_table_warnings(table, used, value, assets, places)


def _date_column(stated: str | None, table: Table, taken: set[str]) -> str:
    if stated is not None:
        return find_column(table, stated)
    found = [name for name in table.names if name not in taken and table.looks_like_dates(name)]
    if len(found) == 1:
        return found[0]
    if not found and (index := table.dated_index()):
        return index
    raise InputError(
        "invalid_request",
        f"A long table needs `date_column`. The data has {quote_all(found or table.names, 20)}.",
    )


def _chosen(
    roles: ReturnRoles, labels: Labels, column: str, rate_asset: list[str]
) -> tuple[list[str], list[int]]:
    """The assets, and their codes followed by the rate's."""
    exact = {level: code for code, level in enumerate(labels.levels)}
    alike = {folded(level): code for level, code in exact.items()}

    def code_of(name: str) -> int:
        if (code := exact.get(name, alike.get(folded(name)))) is None:
            raise InputError(
                "unknown_column",
                f"Column {quote(column)} never has {quote(name)}.{did_you_mean(name, exact)} "
                f"It has {quote_all(labels.levels, 20)}.",
            )
        return code

    rate = list(map(code_of, rate_asset))
    if roles.assets is None:
        assets = [level for level, code in exact.items() if code not in rate]
    else:
        assets = list(roles.assets)
    if not assets:
        raise InputError("invalid_request", f"Column {quote(column)} names no asset.")
    codes = [*map(code_of, assets), *rate]
    require_distinct([labels.levels[code] for code in codes], "List each asset once.")
    return assets, codes


def _require_filled(table: Table, column: str, what: str, is_lacking: np.ndarray) -> None:
    if is_lacking.any():
        raise InputError(
            "missing_values",
            f"Column {quote(column)} has no {what} in {table.row_name(int(is_lacking.argmax()))}. "
            "Add it, or remove the row.",
        )


def _one_for_each_date(
    table: Table, column: str, values: Floats, rows: Integers, period: Integers
) -> Floats:
    """Any row of a date may give it, and those that do must agree."""
    found = np.full(period.max(initial=-1) + 1, np.nan)
    filled = ~np.isnan(values[rows])
    rows, period = rows[filled], period[filled]
    found[period] = values[rows]
    if (differs := found[period] != values[rows]).any():
        first = differs.argmax()
        agrees = (period == period[first]) & ~differs
        one, other = (table.row_name(int(rows[place])) for place in (first, agrees.argmax()))
        raise InputError(
            "invalid_data",
            f"Column {quote(column)} differs between {one} and {other}, which have the same date. "
            "A risk-free rate or a cluster belongs to a date: give all its assets the same.",
        )
    return found
