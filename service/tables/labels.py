"""A column to categories."""

import datetime
import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from service.tables.cells import PLAIN_GAPS, WORDY_GAPS, Coded, Column

_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_WHOLE = re.compile(r"(0|-?[1-9][0-9]*)[.,](0+)")
_UPPER_CASE_CODE = re.compile(r"[A-Z]{2,5}")
_ANSWERS = {"true", "false", "yes", "no"}


@dataclass(frozen=True, slots=True)
class Labels:
    codes: NDArray[np.intp]
    """Each row's position in `levels`; -1 for a gap."""
    levels: list[str]
    """In sorted order, numerically if all are numbers."""


def to_labels(column: Column) -> Labels:
    texts = [
        cell if type(cell) is str else _text(column, row, cell)
        for row, cell in enumerate(column.values())
    ]
    trimmed = {text: text.strip() for text in set(texts)}
    distinct = set(trimmed.values())
    distinct -= _gaps(column, distinct, texts)
    level_of = {text: _level(text, distinct) for text in distinct}
    levels = sorted(set(level_of.values()))
    if all(map(_NUMBER.fullmatch, levels)):
        levels.sort(key=Decimal)
    position = {level: code for code, level in enumerate(levels)}
    code_of = {
        text: position[level_of[bare]] if bare in level_of else -1 for text, bare in trimmed.items()
    }
    return Labels(np.fromiter(map(code_of.__getitem__, texts), np.intp, len(texts)), levels)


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


def _level(text: str, distinct: Collection[str]) -> str:
    if text.lower() in ("true", "false"):
        return text.lower()
    whole = _WHOLE.fullmatch(text)
    # Beside a 1, the text 1,000 may well be a thousand.
    if whole and not (whole[2] == "000" and whole[1] in distinct):
        return whole[1]
    return text


def _gaps(column: Column, distinct: set[str], texts: list[str]) -> frozenset[str]:
    """The texts that mark a gap here: NA may be North America, and None a treatment."""
    usual = column.gap_texts()
    if column.reading.missing_values is not None or distinct.isdisjoint(WORDY_GAPS):
        return usual
    others = distinct - usual
    if all(text.lower() in _ANSWERS for text in others):
        return usual
    if all(map(_NUMBER.fullmatch, others)):
        doubtful, gaps = {"None", "none", "NONE"}, usual
    else:
        among_codes = all(map(_UPPER_CASE_CODE.fullmatch, others))
        doubtful, gaps = {"NA"} if among_codes else set(), PLAIN_GAPS | {"NA", "na"}
    if doubtful.isdisjoint(distinct):
        return gaps
    row = next(row for row, text in enumerate(texts) if text.strip() in doubtful)
    raise column.fault(
        "ambiguous_label",
        row,
        ", which may be a category or mark a gap. Set reading.missing_values to the texts that "
        f'mark a gap: ["{texts[row].strip()}"] if it does, [] if none do.',
    )
