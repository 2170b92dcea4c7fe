"""The signs of a long table in a request that takes it for a wide one."""

import contextlib
import re

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.cells.labels import Labels
from melo_engine.data.table import Table

MOST_COLUMNS = 40
"""That are examined."""
ASSET_NAME = re.compile(
    r"tic(ker)?s?|symbols?|assets?|stock|security|instrument|perm(no|co)|isin|cusip|gvkey", re.I
)


def refuse_long(table: Table, date_column: str | None, *, by_name: bool = False) -> None:
    """Two columns repeat their cells, and yet tell the rows apart.

    So do a year and a month. `by_name` therefore asks that one be named as tickers are.
    """
    labels: dict[str, Labels] = {}
    dates = [date_column] if date_column else []
    for name in dict.fromkeys([*dates, *table.index_names, *table.names[:MOST_COLUMNS]]):
        with contextlib.suppress(InputError):
            if not date_column and table.looks_like_dates(name):
                dates.append(name)
            if name in dates or not table.starts_with_fractions(name):
                labels[name] = table.labels(name)
    with contextlib.suppress(InputError):
        if not dates and (index := table.dated_index()):
            dates, labels[index] = [index], table.labels(index)
    repeating = [name for name, own in labels.items() if 2 <= len(own.levels) < 0.8 * table.n_rows]
    if not set(dates) <= set(repeating):
        return
    repeating.sort(key=lambda name: (not ASSET_NAME.fullmatch(name), len(labels[name].levels)))
    for name in repeating:
        if name in dates or (by_name and not ASSET_NAME.fullmatch(name)):
            continue
        for date in dates or repeating:
            if date != name and _form_a_grid(labels[date], labels[name], is_dated=bool(dates)):
                raise InputError(
                    "duplicate_dates",
                    f"The data looks like a long table: column {quote(date)} repeats for each "
                    f"value of {quote(name)}. Name the column of assets in `asset_column`, that of "
                    "prices or returns in `value_column`, and the dates in `date_column`. If it "
                    "has a column for each asset instead, list the `assets`.",
                ) from None


def _form_a_grid(dates: Labels, assets: Labels, *, is_dated: bool) -> bool:
    n_rows = len(dates.codes)
    n_pairs = len(np.unique(dates.codes * (len(assets.levels) + 1) + assets.codes))
    if is_dated:
        return n_pairs >= 0.9 * n_rows
    return n_pairs == n_rows >= max(12, 0.7 * len(dates.levels) * len(assets.levels))
