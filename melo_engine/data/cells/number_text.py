"""One number as people write it: 1,234.5, 1.234,5, 12 %, $3, (4.5)."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from melo_engine.data.cells.column import DecimalMark
from melo_engine.data.cells.spelling import plain_text

MARKS: tuple[DecimalMark, DecimalMark] = (".", ",")
_LONGEST = 400
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪]|USD|EUR|GBP|CHF|JPY)"
_DECORATED = re.compile(
    rf"(?P<sign>[+-]?) ?(?P<before>{_CURRENCY}|%)? ?(?P<inner_sign>[+-]?)"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?:[eE](?P<exponent>[+-]?[0-9]{1,5}))?"
    rf"(?P<last_sign>-?) ?(?P<after>{_CURRENCY}|%)?"
)
_PARENTHESISED = re.compile(rf"({_CURRENCY}?) *\((.+)\)( ?%| ?{_CURRENCY}|)")
_TYPOGRAPHY = str.maketrans("−–’", "--'")


def _digits_pattern(mark: str, separators: str) -> re.Pattern[str]:
    western = (
        rf"[1-9][0-9]{{0,2}}(?P<separator>[{separators}])[0-9]{{3}}(?:(?P=separator)[0-9]{{3}})*"
    )
    indian = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if mark == "." else ""
    return re.compile(rf"(?=[{mark}]?[0-9])([0-9]*|{western}{indian})(?:[{mark}](?P<part>[0-9]*))?")


_DIGITS = {".": _digits_pattern(".", ",' "), ",": _digits_pattern(",", ".' ")}
_SEPARATORS = str.maketrans("", "", ".,' ")


class WrittenNumber(NamedTuple):
    digits: str
    """With its marks and separators."""
    negative: bool
    exponent: int
    unit: str
    """A percent or currency sign, or nothing."""

    def value(self, mark: DecimalMark) -> float | None:
        """The number if `mark` is the decimal mark, or None if it can't be."""
        match = _DIGITS[mark].fullmatch(self.digits)
        if match is None:
            return None
        # Shifting the exponent, not dividing, makes 1.1% the very float that 0.011 is.
        exponent = self.exponent - 2 * (self.unit == "%")
        size = float(f"0{match[1].translate(_SEPARATORS)}.{match['part'] or ''}e{exponent}")
        return -size if self.negative else size

    def marks(self) -> list[DecimalMark]:
        """The decimal marks with which this is a number."""
        return [mark for mark in MARKS if _DIGITS[mark].fullmatch(self.digits)]


def written_number(text: str) -> WrittenNumber | None:
    if len(text) > _LONGEST:
        return None
    if not text.isascii():
        text = plain_text(text).translate(_TYPOGRAPHY)
    signs = ""
    if ")" in text and (enclosed := _PARENTHESISED.fullmatch(text)):
        text, signs = "".join(enclosed.groups()), "-"
    if "  " in text:
        text = " ".join(text.split())
    match = _DECORATED.fullmatch(text)
    if match is None:
        return None
    sign, before, inner_sign, digits, exponent, last_sign, after = match.groups("")
    signs += sign + inner_sign + last_sign
    if len(signs) > 1 or (before and after):
        return None
    number = WrittenNumber(digits, signs == "-", int(exponent or 0), before or after)
    return number if number.marks() else None


def marks_shown(cells: Iterable[object]) -> set[DecimalMark]:
    """The decimal marks that some of `cells` can only be read with."""
    shown: set[DecimalMark] = set()
    for cell in cells:
        number = written_number(cell.strip()) if isinstance(cell, str) else None
        if number and len(marks := number.marks()) == 1:
            shown.add(marks[0])
    return shown
