"""Returns that come at a lower frequency than the other assets'."""

from collections.abc import Sequence

import numpy as np

from melo_engine.common.errors import quote
from melo_engine.data.calendar import MOST_LISTED, listed
from melo_engine.numerics.arrays import Mask
from melo_engine.results.warning_codes import ResultWarning

FEWEST_RETURNS = 8
HIGHEST_ADJACENT_SHARE = 0.1


def sparse_return_warnings(gaps: Mask, assets: Sequence[str]) -> list[ResultWarning]:
    """Prices with such gaps give returns over the same periods, so they need no warning."""
    is_filled = ~gaps
    counts = is_filled.sum(axis=0)
    adjacent = (is_filled[1:] & is_filled[:-1]).sum(axis=0)
    is_sparse = (counts >= FEWEST_RETURNS) & (adjacent < HIGHEST_ADJACENT_SHARE * counts)
    if not (sparse := np.flatnonzero(is_sparse).tolist()):
        return []
    shown = [
        f"{quote(assets[asset])} has a return only once in about "
        f"{np.median(np.diff(np.flatnonzero(is_filled[:, asset]))):.0f} rows"
        for asset in sparse[:MOST_LISTED]
    ]
    text = (
        f"The assets seem to differ in frequency: {listed(shown, len(sparse))}. Such a return is "
        "compared with the others' over a single row. Compound them all to the lowest frequency, "
        "or send prices."
    )
    return [ResultWarning("implausible_input", text)]
