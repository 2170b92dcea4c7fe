"""One security's open, high, low, close and volume, taken for several assets."""

import math
import re
from collections.abc import Sequence

import numpy as np

from melo_engine.numerics.arrays import Floats, Mask

FIELD = re.compile(
    r"(?<![a-z])(?:(?P<adjusted>adj(?:usted)?[ ._]?close|adjusted)|(?P<close>close|last)"
    r"|(?P<open>open)|(?P<high>high)|(?P<low>low)|(?P<volume>volume))(?![a-z])"
)
HINT = re.compile("clos|last|high|adjusted|volume")
MOST_COLUMNS = 8
FEWEST_PERIODS = 40


def ticker_columns(returns: Floats | None, assets: Sequence[str]) -> list[int]:
    """The positions of such columns, known by their names or else by how they move."""
    found = _by_name(list(map(str, assets)))
    if found or returns is None or len(assets) > MOST_COLUMNS:
        return found
    return _by_movement(returns)


def _by_name(names: list[str]) -> list[int]:
    joined = " ".join(names).lower()
    if not HINT.search(joined):
        return []
    tickers: dict[str, dict[str | None, int]] = {}
    for position, name in enumerate(map(str.lower, names)):
        if field := FIELD.search(name):
            ticker = name[: field.start()] + name[field.end() :]
            tickers.setdefault(ticker, {})[field.lastgroup] = position
    # OPEN and LOW are tickers too, and sorted portfolios are named Low and High.
    return sorted(
        position
        for fields in tickers.values()
        if len(fields) > (1 if fields.keys() & {"close", "adjusted"} else 2)
        for position in fields.values()
    )


def _by_movement(returns: Floats) -> list[int]:
    """Such prices differ much from one period to the next, and yet never drift apart."""
    if len(returns) < FEWEST_PERIODS or returns.shape[1] < 3 or returns.min() <= -1:
        return []
    moves = np.log1p(returns)
    levels = moves.cumsum(axis=0)
    levels -= levels.sum(axis=0) / len(levels)
    (own_step, step), (own_drift, drift) = _spreads(moves), _spreads(levels)
    # A gap without memory has half the variance of its steps; a random walk's has T/6 times it.
    tied: Mask = drift < min(len(returns) / 50, 3) * step
    if np.count_nonzero(tied) < 6:
        return []
    # Funds that track one index are tied too, but take the same steps.
    tied &= (step > 0.1 * own_step) & (drift < 0.5 * own_drift)
    tied &= tied.T
    in_triangle = np.asarray(((tied @ tied) & tied).any(axis=1))
    if not in_triangle.any():
        return []
    # Chance ties some real assets, but loosely, and none follows another as an open does a close.
    pairs = tied & in_triangle & in_triangle[:, None]
    following = (moves[1:].T @ moves[:-1]) / np.sqrt(own_step * own_step[:, None])
    is_tight: Mask = drift < min(len(moves) / 150, 1) * step
    follows = following[pairs].max() > max(0.4, 4 / math.sqrt(len(moves)))
    if not (follows or is_tight[pairs].all()):
        return []
    is_volume = own_step > 25 * own_step[in_triangle].max()
    is_copy = (step[in_triangle] < 0.1 * own_step).any(axis=0)
    return [int(position) for position in np.flatnonzero(in_triangle | is_volume | is_copy)]


def _spreads(values: Floats) -> tuple[Floats, Floats]:
    """The sums of squares of each column, and of the difference of each pair."""
    products = values.T @ values
    own = products.diagonal()
    return own, own + own[:, None] - 2 * products
