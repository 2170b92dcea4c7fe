"""From a table of returns or prices to complete periods in time order."""

from collections.abc import Sequence

import numpy as np

from melo_engine import ResultWarning
from melo_engine.arrays import Floats, Integers, require_distinct
from melo_engine.errors import quote
from melo_engine.models.portfolio.plausibility import returns_from_prices
from service.models.gaps import codes_with_gaps, complete_rows
from service.models.model import Inputs
from service.models.terms import find_column
from service.problems import Problem
from service.schemas.portfolio import PortfolioRequest
from service.tables import Table


def read_returns(request: PortfolioRequest, table: Table) -> Inputs:
    """The assets' returns, then the risk-free rate if that is a column."""
    rate = request.risk_free_per_period if isinstance(request.risk_free_per_period, str) else None
    dates, rates, clusters = (
        name and find_column(table, name) for name in (request.date_column, rate, request.cluster)
    )
    if request.assets is None:
        assets = [name for name in table.names if name not in (dates, rates, clusters)]
        values = _unlisted_assets(table, assets)
    else:
        assets = request.assets
        columns = [find_column(table, name) for name in assets]
        require_distinct([*columns, *filter(None, (dates, rates))])
        values = table.matrix(columns)

    rows: Integers = np.arange(table.n_rows)
    if dates:
        rows = _time_order(table, dates)
        values = values[rows]
    warnings: list[ResultWarning] = []
    if request.data_kind == "prices":
        if not dates:
            _require_oldest_first(table, assets)
        values, warnings = returns_from_prices(values, assets)
        rows = rows[1:]

    inputs = Inputs(list(assets), values.T, warnings=warnings)
    if rates:
        inputs.names.append(rates)
        inputs.values = np.vstack([inputs.values, table.numbers(rates)[rows]])
    if clusters:
        inputs.clusters = codes_with_gaps(table.labels(clusters))[rows]
    if inputs.clusters is not None or np.isnan(inputs.values.sum()):
        used = inputs.columns | (
            {} if inputs.clusters is None else {str(clusters): inputs.clusters}
        )
        kept, dropped = complete_rows(
            used, request.missing, lambda index: table.row_name(int(rows[index])), "periods"
        )
        inputs.warnings += dropped
        inputs.values = inputs.values[:, kept]
        inputs.clusters = None if inputs.clusters is None else inputs.clusters[kept]
    inputs.values = np.ascontiguousarray(inputs.values)
    return inputs


def _unlisted_assets(table: Table, assets: list[str]) -> Floats:
    """Columns that are assets only by default, so that none of them may be dates."""
    if not assets:
        raise Problem("invalid_request", "The data has no column that could be an asset.")
    try:
        values = table.matrix(assets)
    except Problem as problem:
        _refuse_dates(table, assets)
        if problem.code != "not_a_number":
            raise
        hint = " If the column is not an asset, list the `assets`."
        raise Problem(problem.code, problem.detail + hint) from None
    # Returns are small, so they are spared the closer look.
    for position in np.flatnonzero((values[:3] >= 1).any(axis=0)).tolist():
        _refuse_dates(table, [assets[position]])
        if len(values) > 5 and set(np.diff(values[:, position]).tolist()) in ({1}, {-1}):
            raise _not_an_asset(assets[position], "a count of the rows")
    return values


def _refuse_dates(table: Table, columns: Sequence[str]) -> None:
    for column in filter(table.looks_like_dates, columns):
        raise _not_an_asset(column, "dates")


def _not_an_asset(column: str, kind: str) -> Problem:
    return Problem(
        "unmentioned_dates",
        f"Column {quote(column)} looks like {kind}, not an asset. Name it in `date_column`, or "
        "list the `assets`.",
    )


def _time_order(table: Table, column: str) -> Integers:
    times = table.dates(column)
    if np.isnan(times).any():
        row = table.row_name(int(np.isnan(times).argmax()))
        raise Problem(
            "missing_values",
            f"Column {quote(column)} has no date in {row}. Add it, or remove the row.",
        )
    order = np.argsort(times, kind="stable")
    repeats = np.flatnonzero(np.diff(times[order]) == 0)
    if repeats.size:
        first, second = (table.row_name(int(order[repeats[0] + step])) for step in (0, 1))
        raise Problem(
            "duplicate_dates",
            f"Column {quote(column)} has the same date in {first} and {second}. Send one row for "
            "each period, with a column for each asset.",
        )
    return order


def _require_oldest_first(table: Table, assets: Sequence[str]) -> None:
    """Prices in reverse give the opposite returns, so any dates at hand must agree."""
    used = {table.find(name) for name in assets}
    for column in filter(table.looks_like_dates, (n for n in table.names if n not in used)):
        if (np.diff(table.dates(column)) < 0).any():
            raise Problem(
                "unmentioned_dates",
                f"By column {quote(column)}, the prices don't run from oldest to newest. Name it "
                "in `date_column` to have them sorted.",
            )
    index = table.index_dates()
    if index is not None and (np.diff(index) < 0).any():
        raise Problem(
            "unmentioned_dates",
            "By the table's index, the prices don't run from oldest to newest. Sort them, or send "
            "the dates as a column and name it in `date_column`.",
        )
