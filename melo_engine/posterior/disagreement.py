"""Notices where MELO and the plug-in are far apart, and no other warning says why."""

from collections.abc import Callable, Iterable

import numpy as np

from melo_engine.common.errors import quote
from melo_engine.inference.intervals import SIDES
from melo_engine.numerics.arrays import Floats, Mask
from melo_engine.posterior.reporting import Sampled, Values
from melo_engine.results.warning_codes import ResultWarning

NEGLIGIBLE = 1e-9
"""Of an estimate. One that the data fix has no standard error, and differs by rounding."""
MC_ERRORS = 4
MOST_NAMED = 3
OTHER_COVARIANCE = (
    "MELO shrinks by the model's own variance, which is far larger than the requested kind of "
    "standard error. Trust the plug-in and the robust set, which rest on that kind alone."
)
SKEWED_POSTERIOR = (
    "The plug-in takes only the likelihood's peak, which overstates effects where events are few. "
    "MELO averages over the whole posterior, its prior included. Trust MELO, unless you doubt "
    "the prior."
)


def disagreement_warnings(
    names: Iterable[str],
    melo: Floats,
    plug_in: Values | None,
    sampled: Sampled | None,
    advice: str | Callable[[int], str],
    explained: Mask | bool = False,
    band: Floats | None = None,
) -> list[ResultWarning]:
    """`advice` says why they differ and which to trust, for all estimates or by position.

    `explained` marks the estimates whose difference another warning accounts for. Where intervals
    are formed on another scale, `band` has the ends of the plug-in ± one standard error there.
    """
    if plug_in is None:
        return []
    if band is None:
        excess = np.abs(melo - plug_in.estimate) - plug_in.std_error
    else:
        excess = np.maximum(band[0] - melo, melo - band[1])
    if not np.count_nonzero(excess > 0):
        return []
    noise = NEGLIGIBLE * np.abs(melo) + (MC_ERRORS * sampled.mc_error if sampled else 0)
    apart = (excess > noise) & np.isfinite(plug_in.estimate) & np.logical_not(explained)
    labels = list(names)
    by_advice: dict[str, list[str]] = {}
    for index in np.flatnonzero(apart).tolist():
        figures = (
            f"{quote(labels[index])} ({melo[index]:.5g} against {plug_in.estimate[index]:.5g})"
        )
        text = advice if isinstance(advice, str) else advice(index)
        by_advice.setdefault(text, []).append(figures)
    message = " ".join(
        f"MELO and the plug-in are more than a standard error apart for {_listed(each)}. {text}"
        for text, each in by_advice.items()
    )
    return [ResultWarning("estimates_disagree", message)] if message else []


def plain_band(plug_in: Values) -> Floats:
    return np.asarray(plug_in.estimate + np.outer(SIDES, plug_in.std_error))


def _listed(figures: list[str]) -> str:
    more = f" and {len(figures) - MOST_NAMED} more" if len(figures) > MOST_NAMED else ""
    return ", ".join(figures[:MOST_NAMED]) + more
