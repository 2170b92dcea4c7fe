"""What every reader refuses."""

from melo_service.limits import Limits
from melo_service.problems import Problem
from melo_service.schemas.reading import ReadOptions

_ROW_OPTIONS = ("header_row", "first_row", "last_row", "totals_row")


def enforce_size(limits: Limits, n_rows: int, n_columns: int) -> None:
    limits.enforce("max_rows", n_rows, "rows")
    limits.enforce("max_columns", n_columns, "columns")
    limits.enforce("max_cells", n_rows * n_columns, "cells")


def refuse_row_options(reading: ReadOptions) -> None:
    """For a source without lines, where the rows that the caller means to skip would be used."""
    for option in _ROW_OPTIONS:
        if getattr(reading, option) not in (None, "keep"):
            raise Problem(
                "invalid_request",
                f"reading.{option} applies to text files and workbooks only. Leave it out, and "
                "remove the unwanted rows from the data.",
            )
