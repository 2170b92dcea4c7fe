"""Where the table stands among a sheet's titles and notes."""

import re
from collections import Counter
from typing import Any

from melo_engine.common import quote_all
from melo_engine.data import USUAL_GAPS, cell_text, written_date, written_number
from melo_service.problems import Problem

Row = tuple[int, list[Any]]
"""Its number in the file, and its cells, of which the empty ones are empty texts."""

_COLUMNS_SAMPLED = 60
_UNIT = re.compile(r"\(.*\)|\[.*\]")
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,15}(\.[0-9]{1,20})?")
_YEAR = re.compile(r"(1[5-9]|2[01])[0-9]{2}")


def is_filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def is_value(cell: Any) -> bool:
    """Whether it is a number, a date or a truth value, typed or written."""
    if not isinstance(cell, str):
        return True
    text = cell.strip()
    if _PLAIN_NUMBER.fullmatch(text):
        return True
    return bool(written_number(text) or written_date(text)) or text.lower() in ("true", "false")


def is_word(cell: Any) -> bool:
    return isinstance(cell, str) and cell.strip() not in USUAL_GAPS and not is_value(cell)


def without_units(body: list[Row], unit: str, gaps: frozenset[str]) -> list[Row]:
    """The rows below the names, less a first that is all like (kg) or [%]."""
    if len(body) < 2 or any(map(is_value, body[0][1])):
        return body
    (number, first), (following, second) = body[:2]
    if all(_UNIT.fullmatch(cell.strip()) for cell in filter(is_filled, first)):
        return body[1:]
    over_values = [cell for cell, below in zip(first, second, strict=False) if is_value(below)]
    if sum(cell.strip() not in gaps for cell in over_values) > 1:
        raise Problem(
            "ambiguous_header",
            f"The {unit} below the column names, {unit} {number}, holds no numbers: "
            f"{quote_all(first, 4)}. If it has units or the like, set reading.first_row to "
            f"{following}; if it has the names, set reading.header_row to {number}; if these "
            "mark gaps, list them in reading.missing_values.",
        )
    return body


def is_note(cells: list[Any], width: int, *, set_apart: bool) -> bool:
    """Whether a row at the foot of the table is a remark, such as its source."""
    filled = list(filter(is_filled, cells))
    if width < 2 or not all(map(is_word, filled)):
        return False
    if len(filled) == 1:
        return set_apart or len(cells) == 1 or " " in filled[0].strip()
    return set_apart and len(cells) < width


def _names_periods(cells: list[Any], below: list[Any]) -> bool:
    """Whether a row has years or dates over amounts, as the World Bank's and Eurostat's do."""
    texts = {p: cell_text(cell).strip() for p, cell in enumerate(cells) if is_value(cell)}
    if len(set(texts.values())) < max(len(texts), 2) or not all(map(is_period, texts.values())):
        return False
    years = list(filter(_YEAR.fullmatch, texts.values()))
    if years != sorted(years) and years != sorted(years, reverse=True):
        return False
    return not all(is_period(cell_text(below[p]).strip()) for p in texts if p < len(below))


def is_period(text: str) -> bool:
    return bool(_YEAR.fullmatch(text) or (written_date(text) and not written_number(text)))


def find_header(rows: list[Row], unit: str) -> int:
    """The position, among a file's first filled rows, of the one that names the columns.

    It is the row with the most words over the columns of values, above the first row of values.
    A wrong choice costs a refusal, never a row: what lies below the header is read as data.
    """
    filled = [{p for p, cell in enumerate(cells) if is_filled(cell)} for _, cells in rows]
    use = Counter(position for positions in filled for position in positions)
    sampled = sorted(p for p, count in use.items() if 4 * count >= len(rows))[:_COLUMNS_SAMPLED]
    values = [
        {p for p in sampled if p in positions and is_value(cells[p])}
        for (_, cells), positions in zip(rows, filled, strict=True)
    ]
    words = [
        {p for p in sampled if p in positions and p not in of_row and is_word(cells[p])}
        for (_, cells), positions, of_row in zip(rows, filled, values, strict=True)
    ]
    lower_half = range(len(rows) // 2, len(rows))
    numeric = {
        p for p in sampled if sum((p in values[r]) - (p in words[r]) for r in lower_half) > 0
    }

    def follows_a_blank(row: int) -> bool:
        return row > 0 and rows[row][0] > rows[row - 1][0] + 1

    def score(row: int) -> tuple[bool, int, int, int]:
        cells = rows[row][1]
        distinct = len({cells[p] for p in filled[row]})
        is_comment = str(cells[0]).startswith("# ")
        nearness = row if follows_a_blank(row) else -row
        return not is_comment, len(words[row] & numeric), distinct, nearness

    if not numeric:
        return max(range(len(rows)), key=lambda row: (len(filled[row]), -row))
    data_rows = (r for r in range(len(rows)) if 2 * len(values[r] & numeric) > len(numeric))
    start = next(data_rows, len(rows) - 1)
    named = [r for r in range(start) if words[r] & numeric and len(filled[r]) >= len(sampled) / 2]
    if wide := [r for r in named if len(filled[r]) > 1 or len(sampled) == 1]:
        return max(wide, key=score)
    for row in range(start, len(rows) - 1):
        is_wide = 2 * len(values[row] & numeric) > len(numeric)
        if is_wide and _names_periods(rows[row][1], rows[row + 1][1]):
            return row
        if is_wide and not follows_a_blank(row + 1):
            break
    # A line such as "Exported, 2024-01-31" has passed for data, or the names are numbers.
    for row in range(start, len(rows) - 1):
        if follows_a_blank(row) and numeric <= words[row]:
            return row
    if named and sampled[0] not in filled[named[-1]]:
        return named[-1]
    if words[start] & numeric or sampled[0] not in filled[start]:
        return start
    number, cells = rows[start]
    raise Problem(
        "no_header",
        f"No column names were found above {unit} {number}, which looks like data: "
        f"{quote_all(map(str, cells), 4)}. Add a {unit} of names, or set reading.header_row to "
        f"the {unit} that has them.",
    )
