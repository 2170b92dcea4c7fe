"""Numbers that stand for a missing value, such as -999."""

import re
from collections.abc import Mapping

import numpy as np

from melo_engine.common.errors import quote
from melo_engine.data.table import Table
from melo_engine.numerics.arrays import Floats
from melo_engine.results.warning_codes import ResultWarning, Severity

RETURN_CODES = (-99.99, -999.0)
"""Kenneth French's. No return or price is so low, so there they need no further evidence."""
_NINES = [10.0**digits - 1 for digits in range(1, 10)]
_POSITIVE_CODES = [*_NINES, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99, 888, 998, 8888, 9998]
CODES = frozenset([*RETURN_CODES, *_POSITIVE_CODES, *(-code for code in _POSITIVE_CODES)])
_NEIGHBOURS = [sign * (code - step) for code in _NINES for step in (1, 2) for sign in (1, -1)]
"""Surveys put "refused" and "don't know" beside the code, as in 97, 98 and 99."""
_ALL_CODES = np.array([*CODES, *_NEIGHBOURS])

FEWEST_OTHERS = 5
SURE_DISTANCE = 3
"""From the nearest other value, in ranges of the other values."""

_NO_ANSWER = re.compile(
    r"\b(do(es)? ?n[o'’`]?t know|refus(ed|al)|missing|no (answer|response|data)|unknown"
    r"|not (applicable|ascertained|available|asked|answered|stated|known|reported|in universe)"
    r"|inapplicable|prefer not|declined to)\b|^\W*(dk|na|n/a|iap|niu)\W*$",
    re.IGNORECASE,
)


def code_warnings(table: Table, columns: Mapping[str, Floats]) -> list[ResultWarning]:
    """For `columns` that are used as numbers, and have no gaps."""
    stated = table.reading.missing_values
    if stated is not None and not stated:
        return []
    warnings = []
    for name, values in columns.items():
        if not len(values):
            continue
        labels = table.value_labels.get(name)
        if labels and (labelled := _labelled_codes(labels, values)):
            shown = " and ".join(f"{code:.12g} as {quote(text)}" for code, text in labelled.items())
            evidence = f"the file labels {shown}"
            warnings.append(_warning(name, list(labelled), evidence, "critical", columns))
        elif found := _outlying_codes(values):
            warnings.append(_warning(name, *found, columns))
    return warnings


def _labelled_codes(labels: Mapping[float, str], values: Floats) -> dict[float, str]:
    return {
        code: label
        for code, label in labels.items()
        if _NO_ANSWER.search(label) and (values == code).any()
    }


def _outlying_codes(values: Floats) -> tuple[list[float], str, Severity] | None:
    """The codes that stand far from all other values, the evidence, and how sure it is."""
    ends = [values.item(values.argmin()), values.item(values.argmax())]
    if max(-ends[0], ends[1]) < _NINES[0]:
        return None
    # Stata's and Parquet's single precision has no exact 99.99.
    if not (ends := [end for end in ends if end in CODES or _is_single_precision_code(end)]):
        return None
    is_code = np.isin(values, [*_ALL_CODES, *ends])
    others = values[~is_code]
    if len(others) < FEWEST_OTHERS or (low := others.min()) == (high := others.max()):
        return None
    if (others.round() % 10 == 9).all():
        # Prices such as 19, 49 and 99.
        return None
    candidates, counts = np.unique(values[is_code], return_counts=True)
    distances = np.maximum(low - candidates, candidates - high) / (high - low)
    needed = np.where(counts >= 3, 0.5, 1.0)
    needed[(candidates > 0) & (candidates < 10)] = SURE_DISTANCE
    is_lone_negative = (candidates < 0) & (low >= 0)
    # The years 92 to 95 and then 99 are far apart only beside their own narrow range.
    is_far = (distances >= needed) & (distances * (high - low) > 0.1 * np.abs(candidates))
    is_far |= is_lone_negative
    if not np.isin(candidates[is_far], ends).any():
        return None
    is_sure = (is_far & (distances >= SURE_DISTANCE) & (np.abs(candidates) > 10)).any()
    is_sure |= is_lone_negative.any() and len(others) >= 20
    evidence = f"all its other values lie between {low:.6g} and {high:.6g}"
    return candidates[is_far].tolist(), evidence, "critical" if is_sure else "caution"


def _is_single_precision_code(value: float) -> bool:
    rounded = round(value, 2)
    return rounded in CODES and float(np.float32(rounded)) == value


def _warning(
    name: str, codes: list[float], evidence: str, severity: Severity, columns: Mapping[str, Floats]
) -> ResultWarning:
    texts = [repr(float(code)).removesuffix(".0") for code in codes]
    count = np.count_nonzero(np.isin(columns[name], codes))
    listed = ", ".join(f'"{text}"' for text in texts)
    message = (
        f"Column {quote(name)} has {' or '.join(texts)} in {count:,} of the rows used, and "
        f"{evidence}. That looks like a code for a missing value, but was taken as a number. If it "
        f"is a code, set reading.missing_values to [{listed}], with any other texts that mark a "
        "gap; if no value is, set it to []."
    )
    others = (other for other in columns if other != name and np.isin(columns[other], codes).any())
    if other := next(others, None):
        message += (
            f" That setting holds for {quote(other)} too. If the value is real there, empty these "
            "cells instead."
        )
    return ResultWarning("implausible_input", message, severity)
