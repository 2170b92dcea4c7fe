"""Rows that are alone in a level of a fixed effect (Correia, 2015)."""

from collections.abc import Sequence

import numpy as np

from melo_engine.numerics.arrays import Integers, Mask


def singletons(factors: Sequence[Integers], is_single: Mask) -> Mask:
    """Those rows, and the rows that are alone once they have gone, and so on.

    `is_single` marks the rows that stand for one observation.
    """
    gone = np.zeros(len(is_single), dtype=bool)
    if not any((np.bincount(codes) == 1).any() for codes in factors):
        return gone
    starts = np.cumsum([0, *(codes.max() + 1 for codes in factors[:-1])])
    levels = np.column_stack(factors) + starts
    counts = np.bincount(levels.ravel())
    # Once a level has one row left, the sum of its rows' numbers names it. So no round looks at
    # all the rows, and a long chain of singletons takes linear time.
    numbers = np.repeat(np.arange(len(gone)), len(factors))
    sums = np.bincount(levels.ravel(), numbers).astype(np.intp)
    touched = np.flatnonzero(counts == 1)
    while len(touched):
        rows = np.unique(sums[touched[counts[touched] == 1]])
        rows = rows[is_single[rows]]
        gone[rows] = True
        touched = levels[rows].ravel()
        np.subtract.at(counts, touched, 1)
        np.subtract.at(sums, touched, rows.repeat(len(factors)))
    return gone
