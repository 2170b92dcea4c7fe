"""Assets whose returns are dated a period or two away from the others'."""

import math
from collections.abc import Sequence

import numpy as np

from melo_engine.common.errors import quote
from melo_engine.data.calendar import MOST_LISTED, RowName, listed
from melo_engine.numerics.arrays import Floats
from melo_engine.results.warning_codes import ResultWarning

FEWEST_PERIODS = 30
LAGS = (1, 2)
LOWEST_CORRELATION = 0.3
MARGIN = 0.15
"""By which it must pass the correlation in the same period. Small stocks trail large ones, but
move with them far more."""
MOST_REFERENCES = 24
"""The assets with which every other is compared, which keeps the work linear."""
SHORTEST_STRETCH = 120


def lead_lag_warnings(
    returns: Floats, assets: Sequence[str], row_name: RowName
) -> list[ResultWarning]:
    """`returns` are complete rows."""
    n_periods, n_assets = returns.shape
    if n_assets < 2 or n_periods < FEWEST_PERIODS:
        return []
    # A cell that was lost or added in a sheet shifts one end of a column only.
    length = max(n_periods // 3, SHORTEST_STRETCH)
    stretches = [(0, n_periods)]
    if n_periods >= 2 * length:
        stretches += [(n_periods - length, n_periods), (0, length)]
    # Signs, since two crashes on successive days would make a correlation by themselves.
    signs = np.sign(returns - returns.sum(axis=0) / n_periods, dtype=np.float32)
    references = slice(None, None, math.ceil(n_assets / MOST_REFERENCES))
    for start, end in stretches:
        for lag in LAGS:
            if _is_suspect(signs[start:end], references, lag) and (
                shown := _shifted(returns[start:end], assets, references, lag)
            ):
                text = (
                    f"An asset's dates look shifted, from {row_name(start)} to "
                    f"{row_name(end - 1)}: {listed(shown[:MOST_LISTED], len(shown))}. It then "
                    "seems less correlated with the others than it is, and gets too much weight. "
                    "Check its dates. If it trades in another time zone, use weekly or monthly "
                    "returns."
                )
                return [ResultWarning("implausible_input", text, "caution")]
    return []


def _is_suspect(signs: Floats, references: slice, lag: int) -> bool:
    """The signs of normal variables have a correlation of 2/π·arcsin ρ."""
    n_periods = len(signs)
    bar = 0.5 * n_periods * _threshold(n_periods, signs.shape[1])
    if np.abs(signs[lag:].T @ signs[:-lag, references]).max() > bar:
        return True
    return references.step > 1 and bool(
        np.abs(signs[:-lag].T @ signs[lag:, references]).max() > bar
    )


def _threshold(n_periods: int, n_assets: int) -> float:
    """A correlation that chance hardly gives to any of the pairs."""
    score = 2.6 + math.sqrt(2 * math.log(n_assets * min(n_assets, MOST_REFERENCES)))
    return max(LOWEST_CORRELATION, math.tanh(score / math.sqrt(n_periods - 3)))


def _shifted(returns: Floats, assets: Sequence[str], references: slice, lag: int) -> list[str]:
    """The words for each asset on the smaller side: those that trail, or those that lead."""
    scores = returns - np.median(returns, axis=0)
    bound = 1.5 * np.abs(scores).mean(axis=0)
    scores = np.clip(scores, -bound, bound)
    scores -= scores.mean(axis=0)
    scores = np.nan_to_num(scores / np.linalg.norm(scores, axis=0))
    same = scores.T @ scores[:, references]
    threshold = _threshold(*returns.shape)
    partners = np.arange(len(assets))[references]
    sides = []
    for own, other, when in (
        (scores[lag:], scores[:-lag], "earlier"),
        (scores[:-lag], scores[lag:], "later"),
    ):
        lagged = own.T @ other[:, references]
        strength = np.abs(lagged) * (np.abs(lagged) > np.maximum(threshold, np.abs(same) + MARGIN))
        best = strength.argmax(axis=1)
        sides.append(
            [
                f"{quote(assets[asset])} has a correlation of {lagged[asset, best[asset]]:.2f} "
                f"with {quote(assets[partners[best[asset]]])} {lag} row{'s' * (lag > 1)} {when}, "
                f"and {same[asset, best[asset]]:.2f} in the same row"
                for asset in np.flatnonzero(strength.any(axis=1))
            ]
        )
    return min(filter(None, sides), key=len, default=[])
