"""Runs of consecutive true values."""

import numpy as np

from melo_engine.numerics.arrays import Integers, Mask


def runs_of(flags: Mask) -> tuple[Integers, Integers]:
    """Where each run starts, and its length."""
    edges = np.diff(flags, prepend=False, append=False)
    starts, ends = np.flatnonzero(edges).reshape(-1, 2).T
    return starts, ends - starts


def window_is_true(flags: Mask, length: int) -> Mask:
    """For each window of `length` rows, whether a column is true throughout."""
    covered = 1
    while covered < length:
        step = min(covered, length - covered)
        flags, covered = flags[step:] & flags[:-step], covered + step
    return flags


def may_have_run(flags: Mask, length: int) -> bool:
    """A quick test for `window_is_true`, in which a run may go on from one column to the next."""
    return b"\1" * length in flags.tobytes("F")
