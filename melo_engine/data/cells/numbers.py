"""A column to floats, with NaN for a gap."""

import math
import re
import struct
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.cells.column import Column, DecimalMark
from melo_engine.data.cells.number_text import WrittenNumber, written_number
from melo_engine.numerics.arrays import Floats, is_moderate

MarkOfTable = Callable[[str], DecimalMark | None]
"""Given the sign in a number such as 1,234, the decimal mark that the rest of the table shows."""

_TRUTH = {"true": 1.0, "false": 0.0}
_INFINITY = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)
_PLAIN_CHARACTERS = b"0123456789+-eE"
_SURELY_DECIMAL = re.compile(r"[.,](?![0-9]{3}(?![0-9]))|(?<![0-9])0?[.,]|[0-9]{4}[.,]")


def to_numbers(column: Column, mark_of_table: MarkOfTable) -> Floats:
    numbers = _typed(column)
    if numbers is None:
        numbers = _plain_text(column)
    if numbers is None:
        numbers = _cell_by_cell(column, mark_of_table)
    if marks := column.gap_numbers():
        numbers = np.where(np.isin(numbers, marks), np.nan, numbers)
    if not is_moderate(numbers) and (infinite := np.isinf(numbers)).any():
        raise column.fault(
            "infinite_value",
            int(infinite.argmax()),
            ", which is infinite or too large. Correct it, or leave the cell empty (null).",
        )
    return numbers


def _typed(column: Column) -> Floats | None:
    cells = column.cells
    if not isinstance(cells, list):
        return cells.astype(np.float64, copy=False)
    if cells and isinstance(cells[0], str):
        return None
    numbers = np.empty(len(cells))
    for attempt in range(2):
        if attempt:
            cells = [math.nan if cell is None else cell for cell in cells]
        try:
            struct.pack_into(f"{len(cells)}d", numbers.data, 0, *cells)
        except (struct.error, OverflowError):
            if None not in cells:
                break
        else:
            return numbers
    return None


def _plain_text(column: Column) -> Floats | None:
    """Plain numbers or percentages with one evident decimal mark, converted in bulk; else None."""
    gaps = column.gap_texts()
    try:
        texts = list(map(str.strip, column.values()))
    except TypeError:
        return None
    present = texts if gaps.isdisjoint(texts) else [text for text in texts if text not in gaps]
    joined = "\n".join(present)
    if not joined.isascii() or joined.count("\n") != len(present) - 1:
        return None
    if joined.endswith("%") and joined.count("%\n") == len(present) - 1:
        joined = f"{joined}\n".replace("%\n", "e-2\n")[:-1]
        present = joined.split("\n")
    signs = joined.encode().translate(None, _PLAIN_CHARACTERS + b"\n")
    if signs:
        mark = chr(signs[0])
        stated = column.reading.decimal
        if mark not in ".," or signs.strip(signs[:1]) or stated not in (None, mark):
            return None
        if stated is None and not _SURELY_DECIMAL.search(joined):
            return None
        if mark == ",":
            present = joined.replace(",", ".").split("\n")
    try:
        found = np.fromiter(map(float, present), np.float64, len(present))
    except ValueError:
        return None
    if len(present) == len(texts):
        return found
    numbers = np.full(len(texts), np.nan)
    numbers[[text not in gaps for text in texts]] = found
    return numbers


def _cell_by_cell(column: Column, mark_of_table: MarkOfTable) -> Floats:
    gaps = column.gap_texts()
    numbers = np.full(len(column.cells), np.nan)
    written: dict[int, WrittenNumber] = {}
    for row, cell in enumerate(column.values()):
        if not isinstance(cell, str):
            numbers[row] = _typed_cell(column, row, cell)
        elif (text := cell.strip()) in gaps:
            continue
        elif number := written_number(text):
            written[row] = number
        elif text.lower() in _TRUTH:
            numbers[row] = _TRUTH[text.lower()]
        elif _INFINITY.fullmatch(text):
            numbers[row] = math.inf
        else:
            raise column.fault(
                "not_a_number",
                row,
                ", which is not a number. Correct the cell; or list the text in "
                "reading.missing_values if it marks a gap, or a regressor in categorical if it "
                "holds categories.",
            )
    if written:
        mark = _decimal_mark(column, written, mark_of_table)
        for row, number in written.items():
            value = number.value(mark)
            if value is None:
                raise column.fault(
                    "not_a_number",
                    row,
                    f", which is not a number with the column's decimal mark, {quote(mark)}. "
                    "Write every number alike, or set reading.decimal to the right mark.",
                )
            numbers[row] = value
        _require_one_unit(column, written, numbers)
        if column.reading.decimal is None:
            _refuse_lone_thousands(column, written, numbers, "," if mark == "." else ".")
    return numbers


def _typed_cell(column: Column, row: int, cell: Any) -> float:
    if cell is None:
        return math.nan
    if not isinstance(cell, int | float | Decimal):
        raise column.fault(
            "not_a_number", row, ", which is not a number. Correct the cell or use another column."
        )
    try:
        return float(cell)
    except OverflowError:
        return math.inf


def _decimal_mark(
    column: Column, written: dict[int, WrittenNumber], mark_of_table: MarkOfTable
) -> DecimalMark:
    if column.reading.decimal:
        return column.reading.decimal
    doubtful: dict[str, int] = {}
    for row, number in written.items():
        if len(marks := number.marks()) == 1:
            return marks[0]
        for sign in ".,":
            if sign in number.digits:
                doubtful.setdefault(sign, row)
    if not doubtful:
        return "."
    sign, row = min(doubtful.items())
    if len(doubtful) == 1 and (mark := mark_of_table(sign)):
        return mark
    raise _ambiguous(column, row, sign)


def _refuse_lone_thousands(
    column: Column, written: dict[int, WrittenNumber], numbers: Floats, separator: str
) -> None:
    """Among 1.25 and 1.31, a 1,234 is a slip of the finger sooner than a thousand."""
    doubtful = [
        row
        for row, number in written.items()
        if separator in number.digits and len(number.marks()) == 2
    ]
    if doubtful:
        sizes = np.abs(np.nan_to_num(numbers))
        smallest = min(doubtful, key=sizes.__getitem__)
        if 0 < np.delete(sizes, doubtful).max(initial=0) < sizes[smallest] / 20:
            raise _ambiguous(column, smallest, separator)


def _ambiguous(column: Column, row: int, sign: str) -> InputError:
    return column.fault(
        "ambiguous_number",
        row,
        f", where {quote(sign)} may be the decimal mark or separate thousands. "
        'Set reading.decimal to the decimal mark, "." or ",".',
    )


def _require_one_unit(column: Column, written: dict[int, WrittenNumber], numbers: Floats) -> None:
    """Among 4% and 6%, a 5 may be 5% or 500%; and dollars are not euros."""
    first_rows: dict[str, int] = {}
    for row, number in written.items():
        if number.unit:
            first_rows.setdefault(number.unit, row)
    if "%" in first_rows:
        for row in np.flatnonzero(np.abs(numbers) > 0).tolist():
            if row not in written or not written[row].unit:
                first_rows[""] = row
                break
    if len(first_rows) > 1:
        first, second, *_ = first_rows.values()
        raise column.fault(
            "mixed_units",
            second,
            f" but {quote(column.cells[first])} in {column.row_name(first)}. "
            "Write every number of the column in one unit.",
        )
