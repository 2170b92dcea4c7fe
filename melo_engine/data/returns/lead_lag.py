"""Assets whose returns are dated a period or two away from the others'."""

import math
from collections.abc import Sequence

import numpy as np

from melo_engine.common.errors import quote
from melo_engine.data.calendar import MOST_LISTED, RowName, listed
from melo_engine.numerics.arrays import Floats, row_norms
from melo_engine.results.warning_codes import ResultWarning

FEWEST_PERIODS = 30
LOWEST_CORRELATION, LOWEST_AT_AN_END = 0.35, 0.5
"""In 2008, inflation-linked bonds trailed stocks by a day, with correlations just under these."""
MARGIN = 0.2
"""By which it must pass the correlation in the same period. Small stocks trail large ones, but
move with them far more."""
MOST_REFERENCES = 24
"""The assets with which every other is compared, which keeps the work linear."""
SHORTEST_STRETCH, LONGEST_STRETCH = 120, 500


def lead_lag_warnings(
    returns: Floats, assets: Sequence[str], row_name: RowName
) -> list[ResultWarning]:
    """`returns` are complete rows."""
    n_periods, n_assets = returns.shape
    if n_assets < 2 or n_periods < FEWEST_PERIODS:
        return []
    stretches: list[tuple[int, int, Sequence[int], float]] = [
        (max(n_periods - 2 * LONGEST_STRETCH, 0), n_periods, (1, 2), LOWEST_CORRELATION)
    ]
    # A cell that was lost or added in a sheet shifts one end of a column only.
    length = min(max(n_periods // 3, SHORTEST_STRETCH), LONGEST_STRETCH)
    for start in (n_periods - length, 0) if n_periods >= 2 * length else ():
        stretches.append((start, start + length, (1,), LOWEST_AT_AN_END))
    references = slice(None, None, math.ceil(n_assets / MOST_REFERENCES))
    for start, end, lags, lowest in stretches:
        threshold = max(lowest, _beyond_chance(end - start, n_assets))
        for lag in _suspect_lags(returns[start:end], references, lags, threshold):
            if shown := _shifted(returns[start:end], assets, references, lag, threshold):
                text = (
                    f"An asset's dates look shifted, at least from {row_name(start)} to "
                    f"{row_name(end - 1)}: {listed(shown[:MOST_LISTED], len(shown))}. It then "
                    "seems less correlated with the others than it is, and gets too much weight. "
                    "Check its dates. If it trades in another time zone, use weekly or monthly "
                    "returns."
                )
                return [ResultWarning("implausible_input", text, "caution")]
    return []


def _suspect_lags(
    returns: Floats, references: slice, lags: Sequence[int], threshold: float
) -> list[int]:
    """A quick pass, by plain correlations."""
    scores = returns - returns.sum(axis=0) / len(returns)
    scores /= row_norms(scores.T) + 1e-300
    bar, others = 0.8 * threshold, scores[:, references]
    return [
        lag
        for lag in lags
        if np.count_nonzero(np.abs(scores[lag:].T @ others[:-lag]) > bar)
        or (references.step > 1 and np.count_nonzero(np.abs(scores[:-lag].T @ others[lag:]) > bar))
    ]


def _beyond_chance(n_periods: int, n_assets: int) -> float:
    """A correlation that chance hardly gives to any of the pairs."""
    score = 2.6 + math.sqrt(2 * math.log(n_assets * min(n_assets, MOST_REFERENCES)))
    return math.tanh(score / math.sqrt(n_periods - 3))


def _shifted(
    returns: Floats, assets: Sequence[str], references: slice, lag: int, threshold: float
) -> list[str]:
    """The words for each asset on the smaller side: those that trail, or those that lead."""
    # Winsorised, since two crashes on successive days make a correlation by themselves.
    scores = returns - np.median(returns, axis=0)
    bound = 1.5 * np.abs(scores).mean(axis=0)
    scores = np.clip(scores, -bound, bound)
    scores -= scores.mean(axis=0)
    scores = np.nan_to_num(scores / np.linalg.norm(scores, axis=0))
    same = scores.T @ scores[:, references]
    partners = assets[references]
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
                f"with {quote(partners[best[asset]])} {lag} row{'s' * (lag > 1)} {when}, "
                f"and {same[asset, best[asset]]:.2f} in the same row"
                for asset in np.flatnonzero(strength.any(axis=1)).tolist()
            ]
        )
    return min(filter(None, sides), key=len, default=[])
