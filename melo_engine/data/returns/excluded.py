"""The histories of assets that may not be held.

They are set aside before any check, so they neither cut nor refuse the others' history. They join
the sample at the end, on the others' periods, with NaN wherever they have no usable return.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.data.returns.feed import Feed, ReturnRoles
from melo_engine.data.returns.units import Units
from melo_engine.data.table import Table
from melo_engine.numerics.arrays import LARGEST_VALUE, Floats, Integers

Source = TypeVar("Source")


def split_excluded(
    roles: ReturnRoles, assets: Sequence[str], sources: Sequence[Source]
) -> tuple[list[str], list[Source], dict[str, Source]]:
    """The investable assets and where each is in the table; then the same for the excluded."""
    names = roles.excluded_assets
    if not names or names.issuperset(assets):
        return list(assets), list(sources), {}
    investable = dict(zip(assets, sources, strict=True))
    excluded = {asset: investable.pop(asset) for asset in assets if asset in names}
    return list(investable), list(investable.values()), excluded


def unchecked_column(roles: ReturnRoles, table: Table, column: str) -> Floats:
    """A column that cannot be read as numbers is a history that nobody knows."""
    try:
        return Units(replace(roles, missing="drop")).column(table, column)
    except InputError:
        return np.full(table.n_rows, np.nan)


def unchecked_by_date(
    roles: ReturnRoles, table: Table, column: str, dates: str, periods: Floats
) -> Floats:
    """One asset's rows of a long table, by period. A date that it has twice is a gap."""
    found = np.full(len(periods), np.nan)
    try:
        keys = table.repeating_timeline(dates)[0]
    except InputError:
        return found
    keys, rows, counts = np.unique(keys, return_index=True, return_counts=True)
    usable = (counts == 1) & np.isin(keys, periods)
    values = unchecked_column(roles, table, column)
    found[np.searchsorted(periods, keys[usable])] = values[rows[usable]]
    return found


@np.errstate(all="ignore")
def excluded_returns(feed: Feed, ends: Integers, are_prices: bool) -> Floats:
    """A row for each excluded asset, over the periods that end in the feed's rows `ends`."""
    values = np.array(list(feed.excluded.values()))
    returns = values[:, ends]
    if are_prices and len(ends):
        complete = np.flatnonzero(~np.isnan(feed.values[: ends[0]]).any(axis=1))
        starts = np.append(complete[-1] if complete.size else ends[0] - 1, ends[:-1])
        prices = np.where(values > 0, values, np.nan)
        returns = prices[:, ends] / prices[:, starts] - 1
    return np.where(np.abs(returns) < LARGEST_VALUE, returns, np.nan)
