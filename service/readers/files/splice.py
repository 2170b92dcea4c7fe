"""A long text file in three parts: Python reads its head and foot, and Arrow the lines between."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from melo_engine.data import Reading, gap_texts, marks_shown
from melo_engine.numerics import Floats
from service.readers.files.bulk import Bulk, NotPlain

HEAD_LINES, FOOT_LINES = 260, 80
"""All that is decided about a table's layout, titles and notes is decided within these."""
_FEWEST_HEAD_ROWS, _SEAM_ROWS = 200, 40
_LINE_END = re.compile(rb"\r\n?|\n")
_PLAIN_DIGITS = str.maketrans("", "", "0123456789+-eE")


@dataclass(frozen=True)
class Cut:
    content: bytes
    middle: slice
    last_head_line: int

    @classmethod
    def of(cls, content: bytes, skipped: int) -> "Cut":
        last_head_line = skipped + HEAD_LINES
        end = next(islice(_LINE_END.finditer(content), last_head_line - 1, None), None)
        if end is None:
            raise NotPlain
        sign, foot = end[0][-1:], len(content)
        for _ in range(FOOT_LINES):
            foot = content.rfind(sign, end.end(), foot)
            if foot < 0:
                raise NotPlain
        # Where line ends are mixed, that may have been half of one.
        if content[foot : foot + 2] == b"\r\n" or content.startswith(b"\xef\xbb\xbf", end.end()):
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


@dataclass(frozen=True)
class Middle:
    bulk: Bulk
    place: int

    def texts(self, position: int, edges: list[str]) -> list[str]:
        return edges[: self.place] + self.bulk.texts(position) + edges[self.place :]

    def numbers(self, position: int, edges: list[str], reading: Reading) -> Floats | None:
        """None unless the column is plain numbers and gaps, and its edges show the decimal mark."""
        gaps = gap_texts(reading)
        present = [text for text in edges if text not in gaps]
        signs = set("".join(present).translate(_PLAIN_DIGITS))
        shown = {reading.decimal} if reading.decimal else marks_shown(present) if signs else set()
        if len(shown) > 1 or not signs <= shown:
            return None
        try:
            outer = [np.nan if text in gaps else float(text.replace(",", ".")) for text in edges]
        except ValueError:
            return None
        inner = self.bulk.numbers(position, next(iter(shown), None), gaps)
        if inner is None or np.isinf(outer).any():
            return None
        return np.concatenate([outer[: self.place], inner, outer[self.place :]])
