"""Dates that a request doesn't mention, as evidence of the order of its rows."""

import contextlib
from collections.abc import Iterable, Iterator

from melo_engine.common.errors import InputError
from melo_engine.data.cells.dates import Timeline
from melo_engine.data.table import Table
from melo_engine.numerics.arrays import Floats


def dates_at_hand(
    table: Table, columns: Iterable[str | None], *, must_be_readable: bool = False
) -> Iterator[tuple[str | None, Timeline]]:
    """Those of `columns` that hold dates. None stands for the index."""
    for column in columns:
        dates = None
        with contextlib.suppress(*() if must_be_readable else (InputError,)):
            if column is None:
                dates = table.index_timeline()
            elif table.looks_like_dates(column):
                dates = table.timeline(column)
        if dates is not None:
            yield column, dates


def is_monotone(steps: Floats) -> bool:
    """Whether the rows run one way in time, from the steps between them."""
    return bool((steps > 0).all() or (steps < 0).all())
