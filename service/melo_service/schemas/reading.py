"""The options that settle what a file, or text in a cell, leaves open."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from melo_engine import Reading
from melo_engine.data import DateOrder, DecimalMark
from melo_service.schemas import describes_fields

ShortText = Annotated[str, Field(max_length=200)]
Position = Annotated[int, Field(ge=1, strict=True)]


class ReadOptions(BaseModel):
    """How to read the data. An ordinary file needs none; a refusal names the one to set."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=describes_fields, defer_build=True
    )

    decimal: DecimalMark | None = None
    """The decimal mark of numbers written as text. The other mark then separates thousands."""
    date_order: DateOrder | None = None
    """The order of day, month and year in a date such as 01/02/2024."""
    missing_values: Annotated[tuple[ShortText, ...], Field(max_length=100)] | None = None
    """The texts that mark a gap, such as `-` or `-999`, in place of the usual ones (NA, n/a, #N/A,
    a full stop and the like). An empty cell is always a gap."""
    label_case: Literal["ignore", "distinguish"] | None = None
    """Whether labels that differ only in letter case are one category."""
    sheet: ShortText | Position | None = None
    """The sheet of a workbook, by name or by position from 1."""
    encoding: ShortText | None = None
    """The encoding of a text or Stata file, such as `cp1250` or `shift_jis`."""
    delimiter: Annotated[str, Field(pattern=r'^[^"\r\n\x00]$')] | None = None
    """The character between the cells of a text file. A space stands for any run of spaces."""
    header_row: Position | None = None
    """The line of a text file, or the row of a sheet, that holds the column names, from 1."""
    first_row: Position | None = None
    """The first line or row that holds data, where units or the like follow the names."""
    last_row: Position | None = None
    """The last line or row that holds data, where notes or another table follow."""
    totals_row: Literal["drop", "keep"] | None = None
    """Whether rows of a text file or sheet that look like totals are left out or are data."""
    value_labels: Literal["labels", "codes"] | None = None
    """What names the categories of a labelled Stata variable. Default: its labels."""

    def for_cells(self) -> Reading:
        return Reading(self.decimal, self.date_order, self.missing_values, self.label_case)
