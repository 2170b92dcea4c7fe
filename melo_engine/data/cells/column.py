"""A column as it was sent, and the texts that mark a gap in it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from numpy.typing import NDArray

from melo_engine.common.errors import InputError, quote
from melo_engine.common.fields import Length

DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy", "ymd"]
Cells = list[Any] | NDArray[Any]
"""Python values, or an array of numbers where the file has typed them."""

# A dash is absent on purpose: accountants write it for zero.
PLAIN_GAPS = frozenset(
    {"", ".", "..", "N/A", "n/a", "N/a", "n.a.", "N.A.", "#N/A", "#NA", "#N/A N/A", "<NA>"}
    | {"NaN", "nan", "NAN", "NaT", "NULL", "null", "\\N", "#NULL!", "#NV"}
)
# Among numbers or dates these can be nothing else; among labels they may be a category.
WORDY_GAPS = frozenset({"NA", "na", "Na", "Nan", "Null", "None", "none", "NONE"})
USUAL_GAPS = PLAIN_GAPS | WORDY_GAPS
UNCALCULATED = "a formula that was never calculated"
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")


@dataclass(frozen=True)
class Reading:
    """Settles what text in a cell leaves open. A refusal names the field to set."""

    decimal: DecimalMark | None = None
    """The decimal mark of numbers written as text. The other mark then separates thousands."""
    date_order: DateOrder | None = None
    """The order of day, month and year in a date such as 01/02/2024."""
    missing_values: (
        Annotated[Sequence[Annotated[str, Length(most=200)]], Length(most=100)] | None
    ) = None
    """The texts that mark a gap, such as `-` or `-999`, in place of the usual ones (NA, n/a, #N/A,
    a full stop and the like). An empty cell is always a gap."""
    label_case: Literal["ignore", "distinguish"] | None = None
    """Whether labels that differ only in letter case are one category."""


def gap_texts(reading: Reading) -> frozenset[str]:
    stated = reading.missing_values
    return USUAL_GAPS if stated is None else frozenset(["", *map(str.strip, stated)])


class Coded(float):
    """A number that stands for a category, as in a labelled Stata variable."""

    label: str


@dataclass(frozen=True, slots=True)
class Column:
    title: str
    """How a message names it, such as "Column 'x'"."""
    cells: Cells
    reading: Reading
    row_name: Callable[[int], str]

    def values(self) -> list[Any]:
        return self.cells if isinstance(self.cells, list) else self.cells.tolist()

    def gap_texts(self) -> frozenset[str]:
        return gap_texts(self.reading)

    def gap_numbers(self) -> list[float]:
        """The stated gap marks that are numbers, such as -999, which a typed cell may hold too."""
        marks = map(str.strip, self.reading.missing_values or ())
        return [float(mark) for mark in marks if _NUMBER.fullmatch(mark)]

    def fault(self, code: str, row: int, complaint: str) -> InputError:
        """A refusal that points at one cell; `complaint` continues the sentence."""
        cell = self.cells[row] if isinstance(self.cells, list) else self.cells[row].item()
        return InputError(
            code, f"{self.title} has {_shown(cell)} in {self.row_name(row)}{complaint}"
        )


def _shown(cell: Any) -> str:
    if isinstance(cell, list | dict):
        return "a list" if isinstance(cell, list) else "an object"
    return quote(cell if isinstance(cell, str | int | float) else str(cell))
