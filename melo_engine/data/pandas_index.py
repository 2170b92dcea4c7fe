"""The index that pandas records in the metadata of an Arrow table or a Parquet file."""

import re
from collections.abc import Mapping
from typing import Any

_UNNAMED_LEVEL = re.compile(r"__index_level_[0-9]+__")


def is_unnamed_level(column: str) -> bool:
    return _UNNAMED_LEVEL.fullmatch(column) is not None


def index_columns(metadata: Mapping[str, Any] | None) -> list[str]:
    """The columns that hold the levels of the index."""
    return [level for level in (metadata or {}).get("index_columns", ()) if isinstance(level, str)]


def range_index(metadata: Mapping[str, Any] | None, n_rows: int) -> tuple[str | None, range] | None:
    """The name and values of a `RangeIndex`, which has no column.

    None if it only numbers the rows, or if another program has since added or removed some.
    """
    for level in (metadata or {}).get("index_columns", ()):
        if isinstance(level, dict) and level.get("kind") == "range":
            name, values = level.get("name"), range(level["start"], level["stop"], level["step"])
            if len(values) == n_rows and (name is not None or values != range(n_rows)):
                return (None if name is None else str(name)), values
    return None
