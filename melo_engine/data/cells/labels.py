"""A column to categories."""

import datetime
import math
import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from melo_engine.common.errors import quote
from melo_engine.data.cells.column import PLAIN_GAPS, UNCALCULATED, WORDY_GAPS, Coded, Column
from melo_engine.data.cells.number_text import marks_shown
from melo_engine.data.cells.spelling import plain_text
from melo_engine.numerics.codes import distinct_whole

_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_COMMA_NUMBER = re.compile(r"-?[0-9]+(,[0-9]+)?")
_WHOLE = re.compile(r"(0|-?[1-9][0-9]*)\.(0+)")
_UPPER_CASE_CODE = re.compile(r"[A-Z]{2,5}")
_TICKER = re.compile(r"[A-Z0-9]{1,6}([.-][A-Z]{1,3})?")
_TICKERS_LIKE_GAPS = frozenset({"NA", "NAN"})
_SHEET_ERROR = re.compile(rf"#(DIV/0|VALUE|REF|NUM|SPILL|CALC)!|#NAME\?|{UNCALCULATED}")
_ANSWERS = {"true", "false", "yes", "no", "y", "n", "t", "f"}


@dataclass(frozen=True, slots=True)
class Labels:
    codes: NDArray[np.intp]
    """Each row's position in `levels`; -1 for a gap."""
    levels: list[str]
    """In sorted order, numerically if all are numbers."""


class RepeatedTexts(list[str | None]):
    """The cells of a column whose source knows its distinct texts."""

    def __init__(self, distinct: list[str], places: NDArray[np.intp]) -> None:
        """`distinct` is in the order of first appearance, and a gap's place is -1."""
        super().__init__(np.array([*distinct, None], dtype=object)[places].tolist())
        self.distinct, self.places = distinct, places


def to_labels(column: Column) -> Labels:
    if isinstance(column.cells, list):
        return _from_cells(column)
    if not column.reading.missing_values and (labels := _from_whole_numbers(column.cells)):
        return labels
    distinct, first_rows, places = np.unique(column.cells, return_index=True, return_inverse=True)
    few = _from_cells(
        replace(column, cells=distinct, row_name=lambda row: column.row_name(int(first_rows[row])))
    )
    return Labels(few.codes[places], few.levels)


def to_tickers(column: Column, has_values: Callable[[NDArray[np.intp]], bool]) -> Labels:
    """NA and NAN name assets if their rows have values, unless the request lists the gaps."""
    if not isinstance(column.cells, list):
        return to_labels(column)
    texts, distinct = _texts(column)
    if "true" in distinct:
        # A spreadsheet or pandas has read the ticker TRUE as a truth value.
        column = replace(column, cells=["TRUE" if cell is True else cell for cell in column.cells])
        texts, distinct = _texts(column)
    level_of = {text: plain_text(text) for text in distinct}
    is_stated = column.reading.missing_values is not None
    like_gaps = set() if is_stated else _TICKERS_LIKE_GAPS.intersection(level_of.values())
    tickers = {
        name
        for name in like_gaps
        if has_values(np.flatnonzero([level_of[text] == name for text in texts]))
    }
    others = {text: level for text, level in level_of.items() if level not in like_gaps}
    gaps = (_gaps(column, others, texts) | like_gaps) - tickers
    return _coded(column, texts, level_of, gaps, has_truth_values=False)


def _from_whole_numbers(cells: NDArray[Any]) -> Labels | None:
    """None unless all are whole numbers or gaps. Those have one spelling, and nothing to refuse."""
    if cells.dtype.kind not in "fiu":
        return None
    known = ~np.isnan(cells) if cells.dtype.kind == "f" else None
    numbers = cells if known is None or known.all() else cells[known]
    if not len(numbers) or max(-float(numbers.min()), float(numbers.max())) > 2**62:
        return None
    if known is not None and (numbers != np.rint(numbers)).any():
        return None
    distinct, codes = distinct_whole(numbers)
    if len(numbers) < len(cells):
        places, codes = codes, np.full(len(cells), -1, np.intp)
        codes[known] = places
    return Labels(codes, list(map(str, distinct.tolist())))


def _from_cells(column: Column) -> Labels:
    texts, distinct = _texts(column)
    level_of = {text: plain_text(text) for text in distinct}
    gaps = _gaps(column, level_of, texts)
    return _coded(column, texts, level_of, gaps, not _are_tickers(set(level_of.values()) - gaps))


def _texts(column: Column) -> tuple[list[str], Collection[str]]:
    """Each cell's text, and the distinct ones in the order of their first appearance."""
    cells = texts = column.values()
    if not isinstance(cells, RepeatedTexts) and set(map(type, cells)) != {str}:
        texts = [
            cell if type(cell) is str else _text(column, row, cell)
            for row, cell in enumerate(cells)
        ]
    return texts, cells.distinct if isinstance(cells, RepeatedTexts) else dict.fromkeys(texts)


def _coded(
    column: Column,
    texts: list[str],
    level_of: dict[str, str],
    gaps: frozenset[str],
    has_truth_values: bool,
) -> Labels:
    level_of = {text: level for text, level in level_of.items() if level not in gaps}
    level_of = _one_notation(level_of, has_truth_values)
    level_of = {text: level for text, level in level_of.items() if level not in gaps}
    level_of = _one_case(column, level_of, texts)
    levels = sorted(set(level_of.values()))
    if all(map(_NUMBER.fullmatch, levels)):
        levels.sort(key=Decimal)
    position = {level: code for code, level in enumerate(levels)}
    code_of = {text: position[level] for text, level in level_of.items()}
    if isinstance(cells := column.cells, RepeatedTexts):
        codes = np.array([*map(code_of.get, cells.distinct, repeat(-1)), -1], np.intp)
        return Labels(codes[cells.places], levels)
    return Labels(np.fromiter(map(code_of.get, texts, repeat(-1)), np.intp, len(texts)), levels)


def cell_text(cell: Any) -> str:
    """A typed cell as a person would write it; empty for a gap."""
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, Coded):
        return cell.label
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(int(cell) if cell.is_integer() else cell)
    if isinstance(cell, datetime.datetime) and cell.timetz() == datetime.time():
        return str(cell.date())
    return "" if cell is None else str(cell)


def _text(column: Column, row: int, cell: Any) -> str:
    if isinstance(cell, list | dict | bytes) or cell in (math.inf, -math.inf):
        raise column.fault("not_a_label", row, ". A category must be a text or a finite number.")
    return cell_text(cell)


def _gaps(column: Column, level_of: dict[str, str], texts: list[str]) -> frozenset[str]:
    """The labels that mark a gap here: NA may be North America, and None a treatment."""
    usual, distinct = column.gap_texts(), set(level_of.values())
    if error := next(filter(_SHEET_ERROR.fullmatch, distinct - usual), None):
        raise column.fault(
            "not_a_label",
            _first_row({error}, level_of, texts),
            ", which is a spreadsheet's error. Correct it, or list it in reading.missing_values.",
        )
    if column.reading.missing_values is not None:
        return usual
    kept = {"NAN"} if "NAN" in distinct and _are_tickers(distinct - usual) else set()
    if distinct.isdisjoint(WORDY_GAPS):
        return usual - kept
    others = distinct - usual
    if all(text.lower() in _ANSWERS for text in others):
        return usual
    if all(map(_NUMBER.fullmatch, others)):
        doubtful, gaps = {"None", "none", "NONE"}, usual
    else:
        among_codes = all(map(_UPPER_CASE_CODE.fullmatch, others))
        doubtful, gaps = {"NA"} if among_codes else set(), PLAIN_GAPS | {"NA", "na"}
    if doubtful.isdisjoint(distinct):
        return gaps - kept
    row = _first_row(doubtful, level_of, texts)
    raise column.fault(
        "ambiguous_label",
        row,
        ", which may be a category or mark a gap. Set reading.missing_values to the texts that "
        f'mark a gap: ["{level_of[texts[row]]}"] if it does, [] if none do.',
    )


def _are_tickers(levels: set[str]) -> bool:
    """Whether they are codes in capitals, among which NAN and TRUE are two more."""
    return (
        "FALSE" not in levels
        and all(map(_TICKER.fullmatch, levels))
        and not all(level.isdigit() or level.lower() in _ANSWERS for level in levels)
    )


def _one_notation(level_of: dict[str, str], has_truth_values: bool) -> dict[str, str]:
    """TRUE as true, 1.0 as 1 and 0,5 as 0.5. An id such as 007 or 1.10 stays as it is."""
    distinct = set(level_of.values())
    has_commas = all(map(_COMMA_NUMBER.fullmatch, distinct)) and "," in marks_shown(
        level for level in distinct if "," in level
    )

    def rewritten(level: str) -> str:
        if has_truth_values and level.lower() in ("true", "false"):
            return level.lower()
        if has_commas:
            level = level.replace(",", ".")
        whole = _WHOLE.fullmatch(level)
        # Beside a 1, the text 1.000 may well be a thousand.
        return whole[1] if whole and not (whole[2] == "000" and whole[1] in distinct) else level

    return {text: rewritten(level) for text, level in level_of.items()}


def _one_case(column: Column, level_of: dict[str, str], texts: list[str]) -> dict[str, str]:
    """Yes and yes are one answer, but Aa and aa are two genotypes."""
    spellings: dict[str, dict[str, None]] = {}
    for level in level_of.values():
        spellings.setdefault(level.casefold(), {})[level] = None
    clash = next((list(found) for found in spellings.values() if len(found) > 1), None)
    if clash is None or column.reading.label_case == "distinguish":
        return level_of
    is_two_words = len(spellings) == 2 and all(len(set(s)) > 2 or s in _ANSWERS for s in spellings)
    if not is_two_words and column.reading.label_case is None:
        raise column.fault(
            "ambiguous_label",
            _first_row({clash[1]}, level_of, texts),
            f" and {quote(clash[0])} above it. Set reading.label_case to "
            '"ignore" if they are one category, or to "distinguish" if they are two.',
        )
    uses = Counter(map(level_of.get, texts))
    commonest = {key: max(found, key=uses.__getitem__) for key, found in spellings.items()}
    return {text: commonest[level.casefold()] for text, level in level_of.items()}


def _first_row(levels: set[str], level_of: dict[str, str], texts: list[str]) -> int:
    return next(row for row, text in enumerate(texts) if level_of.get(text) in levels)
