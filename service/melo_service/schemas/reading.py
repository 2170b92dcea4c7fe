"""The options that settle what a file, or text in a cell, leaves open."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from melo_engine import Reading
from melo_service.schemas.parts import RequestPart, fields_of

ShortText = Annotated[str, Field(max_length=200, strict=True)]
Position = Annotated[int, Field(ge=1, strict=True)]


@fields_of(Reading)
class ReadOptions(RequestPart):
    """How to read the data. An ordinary file needs none; a refusal names the one to set."""

    model_config = ConfigDict(frozen=True)

    sheet: ShortText | Position | None = None
    """The sheet of a workbook, by name or by position from 1."""
    encoding: ShortText | None = None
    """The encoding of a text or Stata file, such as `cp1250` or `shift_jis`."""
    delimiter: Annotated[str, Field(pattern=r'^[^"\r\n\x00]$', strict=True)] | None = None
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
        reading: Reading = self.for_engine()
        return reading
