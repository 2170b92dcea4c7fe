"""Whether the rows that were dropped can mislead: they are many, or fall unevenly on groups."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from melo_engine.common.errors import quote
from melo_engine.numerics.arrays import Floats, Mask
from melo_engine.results.warning_codes import ResultWarning

LARGE_SHARE = 0.5
FEWEST_ROWS = 10
"""A smaller group's share says little."""
MOST_LISTED = 6

Thresholds = tuple[tuple[float, float], ...]
"""Pairs of a p-value and a difference in shares. Shares differ if they pass both of any pair."""
AMONG_REGRESSORS: Thresholds = ((0.001, 0.1),)
AMONG_MEANS: Thresholds = ((0.05, 0.1), (0.001, 0.01))
"""Stricter, since a comparison of means is biased in proportion to the difference."""


@dataclass(frozen=True)
class Compared:
    """A column whose groups the model compares."""

    column: str
    codes: Floats
    """NaN is a gap."""
    levels: Mapping[int, str]
    is_of_means: bool = False


def as_binary(column: str, values: Floats) -> Compared | None:
    for part in (values[:50], values):
        if not ((part == 0) | (part == 1) | np.isnan(part)).all():
            return None
    return Compared(column, values, {0: "0", 1: "1"})


def with_attrition(
    warning: ResultWarning, is_dropped: Mask, compared: Iterable[Compared] = ()
) -> ResultWarning:
    """The warning on these dropped rows, as a caution with their shares where they can mislead."""
    tables = [_Shares(groups, is_dropped) for groups in compared]
    n_tests = sum(table.n_tests for table in tables)
    uneven = [table for table in tables if table.differ(n_tests)]
    is_large = is_dropped.mean() >= LARGE_SHARE
    if not (uneven or is_large):
        return warning
    message = f"{warning.message} That drops {_percent(is_dropped.mean())} of the rows"
    shown = uneven or [table for table in tables if table.groups.is_of_means and table.n_tests]
    if shown:
        message += f": {min(shown, key=lambda table: table.p_values.min()).listed()}"
    message += (
        ". The groups' remaining rows may not be comparable."
        if uneven
        else ". The remaining rows may not stand for them all."
    )
    if shown:
        message += " If a gap means zero, such as no purchase, send 0."
    return ResultWarning(warning.code, message, "caution")


class _Shares:
    """Each group's share of dropped rows, tested against that of the other groups together."""

    def __init__(self, groups: Compared, is_dropped: Mask) -> None:
        self.groups = groups
        known = ~np.isnan(groups.codes)
        codes = groups.codes[known].astype(np.intp)
        sizes, dropped = np.bincount(codes), np.bincount(codes, is_dropped[known])
        n_rows, n_dropped = len(codes), dropped.sum()
        self.codes = np.flatnonzero(np.minimum(sizes, n_rows - sizes) >= FEWEST_ROWS)
        sizes, dropped = sizes[self.codes], dropped[self.codes]
        self.shares = dropped / sizes
        self.differences = np.abs(self.shares - (n_dropped - dropped) / (n_rows - sizes))
        if np.count_nonzero(np.bincount(codes)) > 2:
            # One small level among many moves an estimate little.
            self.differences *= 2 * np.sqrt(sizes * (n_rows - sizes)) / n_rows
        # The likelihood ratio keeps its size with few dropped rows, where Pearson's does not.
        gains = _log_likelihood(dropped, sizes) - _log_likelihood(n_dropped, max(n_rows, 1))
        gains += _log_likelihood(n_dropped - dropped, n_rows - sizes)
        self.p_values = np.array([math.erfc(math.sqrt(max(gain, 0))) for gain in gains.tolist()])
        self.n_tests = 1 if len(self.codes) == 2 else len(self.codes)

    def differ(self, n_tests: int) -> bool:
        """With Bonferroni's correction for so many tests in all."""
        return any(
            ((self.p_values * n_tests < level) & (self.differences >= least)).any()
            for level, least in (AMONG_MEANS if self.groups.is_of_means else AMONG_REGRESSORS)
        )

    def listed(self) -> str:
        order = np.argsort(-self.shares, kind="stable")
        if is_cut := len(order) > MOST_LISTED:
            order = np.append(order[: MOST_LISTED // 2], order[-MOST_LISTED // 2 :])
        column, levels = quote(self.groups.column), self.groups.levels
        parts = [
            f"{_percent(self.shares[place])} where {'it' if rank else column} is "
            f"{quote(levels[int(self.codes[place])])}"
            for rank, place in enumerate(order.tolist())
        ]
        return ", ".join(parts) + (" (the highest and lowest shares)" if is_cut else "")


def _log_likelihood(dropped: np.ndarray | float, sizes: np.ndarray | int) -> Floats:
    kept = sizes - dropped
    return np.asarray(xlogy(dropped, dropped / sizes) + xlogy(kept, kept / sizes))


def _percent(share: float) -> str:
    return f"{100 * share:.1f}".removesuffix(".0") + "%"
