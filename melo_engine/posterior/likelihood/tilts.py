"""Where an integrand lies in the posterior's tail, as the odds do at a point far from the data.

Multiplying the posterior by F(x′β) is observing one more event at x. So the integrands are given
as a likelihood with two rows for each, and one peaks at the mode of the data with its rows added.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from melo_engine.posterior.families.single_index import SingleIndex
from melo_engine.posterior.likelihood.density import Density, Ellipsoid

MOST_TILTS = 15
FAR = 1.5
"""Of an integrand's score at the mode, in the posterior's standard deviations."""


class Tilt(NamedTuple):
    density: Density
    """The posterior times an integrand."""
    peak: Ellipsoid


def tilted_peaks(density: Density, mode: Ellipsoid, integrands: SingleIndex) -> list[Tilt]:
    """The peaks that the mode's ellipsoid doesn't cover, the farthest first."""
    scores = integrands.scores(mode.centre, mode.root)
    distances = np.linalg.norm(scores[::2] + scores[1::2], axis=1)
    far = np.flatnonzero(distances > FAR)
    far = far[np.argsort(-distances[far])]
    tilts: list[Tilt] = []
    for index in far[:: max(1, len(far) // (2 * MOST_TILTS + 2))]:
        tilted = replace(density, factors=(integrands.subset(2 * index + np.arange(2)),))
        peak, known = tilted.peak(mode.centre), [mode, *(tilt.peak for tilt in tilts)]
        if len(tilts) < MOST_TILTS and not any(_covers(each, peak) for each in known):
            tilts.append(Tilt(tilted, peak))
    return tilts


def _covers(component: Ellipsoid, other: Ellipsoid) -> bool:
    """Whether the other peak is within one standard deviation, and not much narrower."""
    relative = np.linalg.solve(
        component.root, np.column_stack([other.centre - component.centre, other.root])
    )
    return bool(np.linalg.norm(relative[:, 0]) < 1 and abs(np.linalg.det(relative[:, 1:])) > 0.3)
