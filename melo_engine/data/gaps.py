"""The policy on rows that have a gap in a used column."""

from collections.abc import Callable, Mapping

import numpy as np

from melo_engine.common.errors import InputError, quote_all
from melo_engine.data.cells.labels import Labels
from melo_engine.numerics.arrays import Floats, Mask, is_moderate
from melo_engine.results.warning_codes import ResultWarning


def codes_with_gaps(labels: Labels) -> Floats:
    codes = labels.codes.astype(float)
    codes[labels.codes < 0] = np.nan
    return codes


def complete_rows(
    columns: Mapping[str, Floats],
    missing: str,
    row_name: Callable[[int], str],
    unit: str = "rows",
    *,
    may_extend: bool = False,
) -> tuple[Mask, list[ResultWarning]]:
    """Which rows to keep. NaN is a gap."""
    gaps = {
        name: holes
        for name, values in columns.items()
        if not is_moderate(values) and (holes := np.isnan(values)).any()
    }
    dropped = np.zeros(len(next(iter(columns.values()))), dtype=bool)
    for holes in gaps.values():
        dropped |= holes
    if not gaps:
        return ~dropped, []
    worst_first = sorted(gaps, key=lambda name: -np.count_nonzero(gaps[name]))
    cause = f"{dropped.sum()} of {len(dropped)} {unit} have a gap in {quote_all(worst_first)}"
    if missing != "drop":
        keep = " Missing 'extend' keeps the longer histories." if may_extend else ""
        raise InputError(
            "missing_values",
            f"{cause}; the first is {row_name(int(dropped.argmax()))}. Complete the data, leave "
            f"such a column out, or set missing 'drop' to use only the complete {unit}.{keep}",
        )
    if dropped.all():
        raise InputError("too_few_rows", f"{cause}, so none is left. Leave such a column out.")
    message = f"{cause}, and were dropped. The result rests on the other {(~dropped).sum()}."
    return ~dropped, [ResultWarning("rows_dropped", message)]
