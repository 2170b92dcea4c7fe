"""Rows that sum up other rows, and so are not observations."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from melo_engine import InputError
from melo_engine.data import Column, to_numbers
from melo_engine.numerics import Floats
from melo_service.readers.files.layout import is_value, is_word
from melo_service.schemas.reading import ReadOptions

_TOTAL = re.compile(r"(?i:(sub|sub-|grand )?totals?|zwischensumme|sous-total):?|.+ Total")
_SUMMARY = re.compile(
    r"((sub|sub-|grand |overall )?totals?|sum|average|avg|mean|median|min(imum)?|max(imum)?|count"
    r"|st(d|andard)\.? ?dev(iation)?|std|sd|summe|gesamt(summe|ergebnis)?|insgesamt|mittelwert"
    r"|durchschnitt|totale|totaal|somme|moyenne|suma|soma|promedio|razem|итого|всего|合計|合计"
    r"|总计|Σ)(\W.*)?",
    re.IGNORECASE,
)
_LABEL_COLUMNS = 2
_SUMMED_COLUMNS = 4
_FOOT_ROWS = 12
_LONG_COLUMN = 20_000
# Cells that were rounded for display no longer add up exactly.
_ROUNDING = 2e-3


def find_totals(
    column: Callable[[int], list[Any]],
    width: int,
    n_rows: int,
    mentions: Callable[[int, Sequence[str]], bool],
    last_rows: list[list[Any]],
) -> list[int]:
    """The indices of rows labelled as totals, or of a last row that adds up those above.

    `mentions` tells quickly whether a column may have any of some words, in any case.
    """
    found = set()
    for position in range(min(width, _LABEL_COLUMNS)):
        if mentions(position, ("total", "summe")):
            cells = column(position)
            texts = {cell for cell in cells if isinstance(cell, str)}
            labels = {text for text in texts if _TOTAL.fullmatch(text.strip())}
            found |= {row for row, cell in enumerate(cells) if cell in labels}
    if 2 * len(found) > n_rows:
        found.clear()
    foot = list(enumerate(reversed(last_rows[-_FOOT_ROWS:]), 1))
    for from_end, cells in foot:
        if n_rows - from_end not in found and not _is_summary(cells, column):
            break
        found.add(n_rows - from_end)
    if foot and n_rows - 1 not in found and _adds_up(last_rows, column, n_rows):
        found.add(n_rows - 1)
    return sorted(found)


def _is_summary(cells: list[Any], column: Callable[[int], list[Any]]) -> bool:
    """A word such as "average" is a category if other rows have it too."""
    return any(
        is_word(cell) and _SUMMARY.fullmatch(cell.strip()) and _is_alone(cell, column(position))
        for position, cell in enumerate(cells)
    )


def _is_alone(label: str, cells: list[Any]) -> bool:
    first_word = label.split()[0]
    return sum(isinstance(cell, str) and cell.startswith(first_word) for cell in cells) <= 1


def _adds_up(last_rows: list[list[Any]], column: Callable[[int], list[Any]], n_rows: int) -> bool:
    last = last_rows[-1]
    tried = close = exact = 0
    for position in reversed(range(len(last))):
        if tried == _SUMMED_COLUMNS or tried - close > _SUMMED_COLUMNS // 2:
            break
        foot = _numbers([cells[position] for cells in last_rows])
        if foot is None or not is_value(last[position]):
            continue
        tried += 1
        # The sum of a long column dwarfs its cells, which spares converting the whole of it.
        if n_rows > _LONG_COLUMN and abs(foot[-1]) <= np.abs(foot[:-1]).max(initial=0):
            continue
        numbers = _numbers(column(position))
        if numbers is None:
            continue
        above, total = numbers[:-1], float(numbers[-1])
        if np.count_nonzero(above) >= 3 and total:
            with np.errstate(all="ignore"):
                error = abs(float(above.sum()) / total - 1)
            close += error < _ROUNDING
            exact += error < 1e-9
    stands_out = tried == 1 or not (is_value(last[0]) or is_word(last[0]))
    return (close >= 2 and 2 * close >= tried) or (exact > 0 and stands_out)


def _numbers(cells: list[Any]) -> Floats | None:
    """With zero for a gap. A sum holds whichever mark is the decimal one, so either will do."""
    try:
        return np.nan_to_num(
            to_numbers(Column("", cells, ReadOptions().for_cells(), str), lambda _: ".")
        )
    except InputError:
        return None
