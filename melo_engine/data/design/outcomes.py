"""A binary outcome as 1 and 0, whatever its labels."""

import contextlib
from collections.abc import Sequence

import numpy as np

from melo_engine.common.errors import InputError, quote, quote_all
from melo_engine.data.cells.spelling import plain_text
from melo_engine.data.sample import Label
from melo_engine.data.table import Table
from melo_engine.numerics.arrays import Floats

TRUTH = {"false": 0.0, "true": 1.0, "0": 0.0, "1": 1.0}
COUNTS_HINT = "For counts of events, as in 9 out of 20, set `trials`."


def find_level(label: Label, levels: Sequence[str]) -> str | None:
    """The level that a request's label means: as written, or else in another case or notation."""
    text = plain_text(str(label))
    if text in levels:
        return text
    matches = [level for level in levels if _meaning(level) == _meaning(text)]
    return matches[0] if len(matches) == 1 else None


def binary_outcome(table: Table, column: str, event: Label | None) -> Floats:
    """NaN is a gap. Only 1 and true count as the event unasked, so that none is ever flipped."""
    if event is None:
        with contextlib.suppress(InputError):
            numbers = table.numbers(column)
            if ((numbers == 0) | (numbers == 1) | np.isnan(numbers)).all():
                return numbers
    labels = table.labels(column)
    levels = labels.levels
    found = f"The outcome {quote(column)} holds {quote_all(levels) or 'nothing'}"
    if event is None:
        if not TRUTH.keys() >= set(levels):
            raise InputError(
                "invalid_outcome",
                f"{found}. Send 0 and 1, or true and false, or two labels with `event` set to the "
                f"one that counts as 1. {COUNTS_HINT}",
            )
        values = [TRUTH[level] for level in levels]
    else:
        if len(levels) > 2:
            raise InputError("invalid_outcome", f"{found}, but it may have two labels only.")
        chosen = find_level(event, levels)
        if chosen is None:
            raise InputError("invalid_outcome", f"{found}, and never the event {quote(event)}.")
        values = [float(level == chosen) for level in levels]
    return np.array([*values, np.nan])[labels.codes]


def require_binary(name: str, outcomes: Floats, hint: str) -> None:
    """Of the complete rows, since an outcome that is an expression may have any values."""
    other = outcomes[(outcomes != 0) & (outcomes != 1)]
    if other.size:
        raise InputError(
            "invalid_outcome", f"The outcome {quote(name)} must be 0 or 1, not {other[0]:g}. {hint}"
        )
    if outcomes.min() == outcomes.max():
        raise InputError(
            "constant_column",
            f"The outcome {quote(name)} is constant. The data needs events and non-events.",
        )


def _meaning(label: str) -> float | str:
    try:
        return float(label)
    except ValueError:
        return TRUTH.get(label.casefold(), label.casefold())
