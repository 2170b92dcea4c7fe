"""Tables of figures, with a named row for each thing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from melo_service.report.numerals import ABSENT
from melo_service.report.wording import Label


@dataclass(frozen=True)
class Table:
    headings: list[str]
    rows: list[tuple[Label, list[str]]]

    @classmethod
    def of(cls, labels: Sequence[Label], cells: Sequence[Mapping[str, str]]) -> "Table":
        """A column with nothing in it is left out."""
        headings = [name for name in cells[0] if any(row[name] != ABSENT for row in cells)]
        rows = [[row[name] for name in headings] for row in cells]
        return cls(headings, list(zip(labels, rows, strict=True)))


@dataclass(frozen=True)
class TableFigure:
    shape: ClassVar[str] = "tabulated"
    title: str
    caption: str
    table: Table
