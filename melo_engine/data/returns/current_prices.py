"""The prices that orders are to be made at, against the last ones of the history."""

import math
from collections.abc import Mapping

import numpy as np

from melo_engine.common.errors import quote
from melo_engine.data.returns.feed import Feed
from melo_engine.results.warning_codes import ResultWarning

FAR_DEVIATIONS = 5
"""Of one period's return."""
NEVER_FAR, ALWAYS_FAR = math.log(1.25), math.log(1.8)
"""A price is far beyond this many deviations, within these log ratios. A split halves it."""
MOST_NAMED = 8


def current_price_warnings(feed: Feed, prices: Mapping[str, float]) -> list[ResultWarning]:
    """The feed is of prices."""
    known = ~np.isnan(feed.values)
    last = feed.values[-1 - known[::-1].argmax(axis=0), np.arange(len(feed.assets))]
    current = np.array([prices.get(asset, np.nan) for asset in feed.assets])
    gaps, far = np.abs(np.log(current / last)), []
    for place in np.flatnonzero(gaps > NEVER_FAR):
        deviation = np.diff(np.log(feed.values[known[:, place], place])).std()
        if gaps[place] > min(FAR_DEVIATIONS * deviation, ALWAYS_FAR):
            far.append(f"{quote(feed.assets[place])} at {current[place]:g}, last {last[place]:g}")
    if not far:
        return []
    more = f"; and {len(far) - MOST_NAMED} more" * (len(far) > MOST_NAMED)
    message = (
        f"Some of orders.prices are far from the history's last: {'; '.join(far[:MOST_NAMED])}"
        f"{more}. The orders use these prices as they are, so check them for a split, another "
        "currency or a wrong ticker. A history that is only an index needs no change."
    )
    return [ResultWarning("implausible_input", message, "caution")]
