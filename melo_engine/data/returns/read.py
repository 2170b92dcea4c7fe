"""From a table of returns or prices to periods in time order."""

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.data.calendar import dated
from melo_engine.data.gaps import complete_rows
from melo_engine.data.returns.current_prices import current_price_warnings
from melo_engine.data.returns.early_ends import EarlyEnds, newest_rows_warnings
from melo_engine.data.returns.excluded import excluded_returns
from melo_engine.data.returns.feed import DataKind, Feed, ReturnRoles
from melo_engine.data.returns.history import accrued, checked_returns
from melo_engine.data.returns.late_starts import require_late_starts
from melo_engine.data.returns.long_table import read_long
from melo_engine.data.returns.time_zones import aligned_by_date
from melo_engine.data.returns.two_levels import chosen_block
from melo_engine.data.returns.units import Units, fraction_warnings
from melo_engine.data.returns.unused_columns import wide_table_warnings
from melo_engine.data.returns.wide_table import read_wide
from melo_engine.data.sample import CLUSTER, SECOND_CLUSTER, TIME, Sample
from melo_engine.data.table import Table

__all__ = ["DataKind", "ReturnRoles", "read_returns"]


def read_returns(roles: ReturnRoles, table: Table) -> Sample:
    """The assets' simple returns, then the risk-free rate if that is a column."""
    units = Units(roles)
    if roles.asset_column is None:
        feed = read_wide(*chosen_block(roles, table), units)
        warnings = wide_table_warnings(table, set(feed.all_assets), feed.assets)
    else:
        feed, warnings = read_long(roles, table, units)
    feed, alignment = aligned_by_date(feed)
    sample = _periods(roles, feed)
    sample.warnings += warnings + alignment + units.warnings
    if roles.data_kind == "prices" and feed.values.size and (prices := roles.current_prices):
        sample.warnings += current_price_warnings(feed, prices)
    if roles.data_kind == "percent_returns":
        sample.warnings += fraction_warnings(feed, roles.periods_per_year)
    return sample


def _periods(roles: ReturnRoles, feed: Feed) -> Sample:
    values, are_prices = feed.values, roles.data_kind == "prices"
    early_ends = EarlyEnds.of(feed)
    if early_ends and roles.missing != "drop":
        raise early_ends.refusal()
    starts_differ = roles.missing == "extend" and _starts_differ(feed)
    returns, ends, warnings = checked_returns(
        values,
        feed.assets,
        are_prices=are_prices,
        row_name=feed.row_name,
        times=feed.times,
        periods_per_year=roles.periods_per_year,
        starts_differ=starts_differ,
    )
    names, by_name = list(feed.assets), returns.T
    beside = dict(filter(None, (*feed.clusters, feed.rates)))
    carried = {} if feed.times is None else {TIME: feed.times[ends]}
    for role, clusters in zip((CLUSTER, SECOND_CLUSTER), feed.clusters, strict=False):
        carried[role] = clusters.values[ends]
    first = 0
    if are_prices and beside and len(values) and not starts_differ:
        first = int(np.isnan(values).any(axis=1).argmin())
    if feed.rates:
        name, rates = feed.rates
        names.append(name)
        by_name = np.vstack([by_name, accrued(rates, ends, first) if are_prices else rates[ends]])
    if feed.excluded:
        names += feed.excluded
        by_name = np.vstack([by_name, excluded_returns(feed, ends, are_prices)])
    used = {} if starts_differ or not feed.has_gaps else dict(zip(names, values.T, strict=False))
    rows = np.arange(len(values))
    if used or beside:
        if are_prices:
            # No return ends in the first row of prices, so that row needs nothing else.
            for column in beside.values():
                column[: first + 1] = 0
        kept, dropped = complete_rows(
            beside | used,
            roles.missing,
            dated(feed.row_name, feed.times),
            "rows" if are_prices else "periods",
            may_extend=roles.missing == "error" and _only_start_late(feed),
        )
        rows = rows[kept]
        if early_ends:
            only_newest = len(values) - len(rows) == early_ends.n_rows
            dropped = [early_ends.warning(), *(() if only_newest else dropped)]
        elif dropped:
            dropped += newest_rows_warnings(feed, kept)
        warnings += dropped
        by_name = by_name[:, kept[ends]]
        carried = {role: column[kept[ends]] for role, column in carried.items()}
    if feed.excluded:
        order = [*feed.all_assets, *([feed.rates.name] if feed.rates else [])]
        names, by_name = order, by_name[[names.index(name) for name in order]]
    # One layout, so that a frame, a request and a stored job round alike.
    sample = Sample(names, np.ascontiguousarray(by_name), carried, warnings=warnings)
    sample.used = feed.source.used(rows, feed.is_reversed)
    return sample


def _starts_differ(feed: Feed) -> bool:
    if not (feed.has_gaps and np.isnan(feed.values).any()):
        return False
    require_late_starts(feed.values, feed.assets, dated(feed.row_name, feed.times))
    if feed.clusters:
        raise InputError(
            "invalid_request",
            "Clustered errors need every asset in every cluster, and these histories start at "
            "different dates. Use standard_errors 'robust', or set missing 'drop'.",
        )
    return True


def _only_start_late(feed: Feed) -> bool:
    if not feed.has_gaps:
        return False
    gaps = np.isnan(feed.values)
    return bool(gaps.any() and not (gaps[-1].any() or (gaps[1:] > gaps[:-1]).any()))
