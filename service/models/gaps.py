"""The policy on rows that have a gap in a used column."""

from collections.abc import Callable, Mapping

import numpy as np

from melo_engine import ResultWarning
from melo_engine.arrays import Floats, Mask
from melo_engine.errors import quote_all
from service.problems import Problem
from service.tables import Labels


def codes_with_gaps(labels: Labels) -> Floats:
    return np.where(labels.codes < 0, np.nan, labels.codes)


def complete_rows(
    columns: Mapping[str, Floats], missing: str, row_name: Callable[[int], str], unit: str = "rows"
) -> tuple[Mask, list[ResultWarning]]:
    """Which rows to keep. NaN is a gap."""
    gaps = {name: holes for name, values in columns.items() if (holes := np.isnan(values)).any()}
    dropped = np.zeros(len(next(iter(columns.values()))), dtype=bool)
    for holes in gaps.values():
        dropped |= holes
    if not gaps:
        return ~dropped, []
    worst_first = sorted(gaps, key=lambda name: -np.count_nonzero(gaps[name]))
    cause = f"{dropped.sum()} of {len(dropped)} {unit} have a gap in {quote_all(worst_first)}"
    if missing == "error":
        raise Problem(
            "missing_values",
            f"{cause}; the first is {row_name(int(dropped.argmax()))}. Complete the data, leave "
            f"such a column out, or set missing 'drop' to use only the complete {unit}.",
        )
    if dropped.all():
        raise Problem("too_few_rows", f"{cause}, so none is left. Leave such a column out.")
    message = f"{cause}, and were dropped. The result rests on the other {(~dropped).sum()}."
    return ~dropped, [ResultWarning("rows_dropped", message)]
