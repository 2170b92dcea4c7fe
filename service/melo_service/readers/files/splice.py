"""A long text file in three parts: Python reads its head and foot, and Arrow the lines between."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from melo_engine.data import Reading, gap_texts, marks_shown
from melo_engine.numerics import Floats
from melo_service.readers.files.bulk import LINE_END, Bulk, Lines, NotPlain

HEAD_LINES, FOOT_LINES = 260, 80
"""All that is decided about a table's layout, titles and notes is decided within these."""
_FEWEST_HEAD_ROWS, _SEAM_ROWS = 200, 40
_PLAIN_DIGITS = str.maketrans("", "", "0123456789+-eE")


@dataclass(frozen=True)
class Cut:
    content: bytes
    middle: slice
    last_head_line: int

    @classmethod
    def of(cls, content: bytes, skipped: int) -> "Cut":
        last_head_line = skipped + HEAD_LINES
        end = next(islice(LINE_END.finditer(content), last_head_line - 1, None), None)
        if end is None:
            raise NotPlain
        sign, foot = end[0][-1:], len(content)
        for _ in range(FOOT_LINES):
            foot = content.rfind(sign, end.end(), foot)
            if foot < 0:
                raise NotPlain
        # Where line ends are mixed, that may have been half of one.
        if content[foot : foot + 2] == b"\r\n":
            raise NotPlain
        return cls(content, slice(end.end(), foot + 1), last_head_line)

    @property
    def edges(self) -> bytes:
        """The file without its middle."""
        return self.content[: self.middle.start] + self.content[self.middle.stop :]

    def place_among(self, lines: Sequence[int]) -> int:
        """Of the edges' rows, which have these lines, how many precede the middle.

        Rows of data must fill the lines on both sides of the seam, one each.
        """
        place = int(np.searchsorted(lines, self.last_head_line, side="right"))
        seam = range(self.last_head_line - _SEAM_ROWS + 1, self.last_head_line + _SEAM_ROWS + 1)
        if place < _FEWEST_HEAD_ROWS or list(lines[place - _SEAM_ROWS : place + _SEAM_ROWS]) != [
            *seam
        ]:
            raise NotPlain
        return place


class _Edge(NamedTuple):
    """A column of the head and the foot that holds only plain numbers and gaps."""

    numbers: list[float]
    mark: str | None
    """The decimal mark; None if they are whole."""


class Middle:
    """`edges` are the columns of the head and the foot. Their first `place` rows are the head's."""

    def __init__(self, lines: Lines, edges: list[list[str]], place: int, reading: Reading) -> None:
        self._place, self._gaps = place, gap_texts(reading)
        self._edges = [_as_numbers(texts, self._gaps, reading.decimal) for texts in edges]
        marks = {
            position: edge.mark for position, edge in enumerate(self._edges) if edge and edge.mark
        }
        mark = "." if "." in marks.values() else ","
        decimal = [position for position in marks if marks[position] == mark]
        self.bulk = Bulk.of(lines, decimal, mark, self._gaps)

    def texts(self, position: int, edges: list[str]) -> list[str]:
        return edges[: self._place] + self.bulk.texts(position) + edges[self._place :]

    def numbers(self, position: int) -> Floats | None:
        """None unless the whole column is plain numbers and gaps."""
        if (edge := self._edges[position]) is None:
            return None
        numbers = np.empty(len(edge.numbers) + self.bulk.n_rows)
        head, middle, foot = np.split(numbers, [self._place, self._place + self.bulk.n_rows])
        head[:], foot[:] = edge.numbers[: self._place], edge.numbers[self._place :]
        return numbers if self.bulk.fill(middle, position, edge.mark, self._gaps) else None


def _as_numbers(texts: list[str], gaps: frozenset[str], stated: str | None) -> _Edge | None:
    """None too if they leave the decimal mark in doubt."""
    present = [text for text in texts if text not in gaps]
    signs = set("".join(present).translate(_PLAIN_DIGITS))
    if len(signs) > 1 or not signs <= {".", ","}:
        return None
    mark = next(iter(signs), None)
    if mark and mark != stated:
        shown = (marks_shown([text]) for text in present)
        if stated or next(filter(None, shown), None) != signs:
            return None
    try:
        numbers = [np.nan if text in gaps else float(text.replace(",", ".")) for text in texts]
    except ValueError:
        return None
    return None if np.isinf(numbers).any() else _Edge(numbers, mark)
