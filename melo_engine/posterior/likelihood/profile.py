"""Profile-likelihood intervals of linear indexes x′β.

An end is the largest or smallest x′β over the convex set of coefficients whose log likelihood is
within a given fall of its maximum. All ends are sought together.
"""

import numpy as np
import scipy

from melo_engine.inference.intervals import SIDES
from melo_engine.numerics.arrays import Floats, row_norms
from melo_engine.numerics.distributions import critical_t
from melo_engine.numerics.solvers.checked import first_verified
from melo_engine.posterior.families.interface import Likelihood
from melo_engine.posterior.likelihood.density import Density, Ellipsoid
from melo_engine.posterior.likelihood.fit import LikelihoodFit

BLOCK_CELLS = 2**19
MOST_STEPS = 50
CHEAP_STEPS = 3
"""These use the curvature at the maximum, which is enough where there are many rows."""
TOLERANCE = 2e-3
"""Of a step, in half-lengths of the Wald interval. An end's error is about its square."""
PENALTY = 30.0


def profile_intervals(fit: LikelihoodFit, gradients: Floats, level: float) -> Floats:
    """The ends for gradients·β in the data's units, shape (2, indexes); NaN where there are none.

    With robust errors the likelihood ratio is not χ² until it is divided by the index's robust
    variance over its classical one (Rao and Scott, 1984).
    """
    peak, height = fit.maximum_likelihood, fit.log_likelihood
    if peak is None or height is None or not len(gradients):
        return np.full((2, len(gradients)), np.nan)
    whitened = gradients @ fit.to_raw @ peak.root
    spread = row_norms(whitened)
    robust = row_norms(fit.sampling_root(gradients))
    moves = robust > 1e-6 * spread
    radii = critical_t(level, fit.large_sample_degrees) * robust[moves] / spread[moves]
    directions = whitened[moves] / spread[moves, None]
    directions, radii = np.vstack([-directions, directions]), np.tile(radii, 2)
    step = max(1, BLOCK_CELLS // fit.likelihood.rows.size)
    found = np.empty(len(radii))
    for start in range(0, len(radii), step):
        block = np.s_[start : start + step]
        found[block] = _ends(fit.likelihood, peak, height, directions[block], radii[block])
    for end in np.flatnonzero(np.isnan(found)):
        found[end] = _bracketed_end(fit.likelihood, peak, height, directions[end], radii[end])
    distances = np.zeros((2, len(gradients)))
    distances[:, moves] = found.reshape(2, -1)
    return np.asarray(gradients @ fit.to_raw @ peak.centre + SIDES[:, None] * distances * spread)


def _ends(
    likelihood: Likelihood,
    peak: Ellipsoid,
    height: float,
    directions: Floats,
    radii: Floats,
) -> Floats:
    """The largest direction·z whose log likelihood at centre + root·z is ≥ height − radius²/2.

    Each step solves that for the quadratic expansion at the last point.
    The step vanishes only where the fall is as allowed and the score opposes the direction, which
    are the conditions for an end. An end that doesn't come to meet them is NaN.
    """
    distances, open_ends = np.full(len(radii), np.nan), np.arange(len(radii))
    points, steps = np.zeros_like(directions), directions * radii[:, None]
    for count in range(MOST_STEPS):
        candidate, toward, allowed = points + steps, directions[open_ends], radii[open_ends] ** 2
        local = likelihood.derivatives(peak.centre + candidate @ peak.root.T)
        fall, score = 2 * (height - local.height), local.score @ peak.root
        uphill: Floats = score
        outward: Floats = toward
        if count >= CHEAP_STEPS:
            hessians = peak.root.T @ local.information() @ peak.root
            hessians += 1e-12 * (1 + hessians.max()) * np.eye(len(peak.root))
            solved = np.linalg.solve(hessians, np.stack([score, toward], axis=2))
            uphill, outward = solved[..., 0], solved[..., 1]
        room = np.maximum(allowed - fall + np.vecdot(score, uphill), 0)
        proposed = uphill + outward * np.sqrt(room / np.vecdot(toward, outward))[:, None]
        # A step that lands far outside the set is halved.
        sound = fall < 2 * allowed
        points = np.where(sound[:, None], candidate, points)
        steps = np.where(sound[:, None], proposed, steps / 2)
        done = sound & (np.vecdot(steps, steps) < TOLERANCE**2 * allowed)
        distances[open_ends[done]] = np.vecdot(toward, points + steps)[done]
        open_ends, points, steps = open_ends[~done], points[~done], steps[~done]
        if not open_ends.size:
            break
    return distances


def _bracketed_end(
    likelihood: Likelihood, peak: Ellipsoid, height: float, direction: Floats, radius: float
) -> float:
    """One end, slowly. A penalty on direction·z leaves the peak on the profile, however weak."""
    along = np.linalg.solve(peak.root.T, direction)

    def on_profile(aim: float) -> Floats:
        target = PENALTY * np.array([along @ peak.centre + aim])
        held = Density(likelihood, PENALTY * along[None], target)
        return held.peak(peak.centre).centre

    def excess(point: Floats) -> float:
        return float(2 * (height - likelihood.derivatives(point).height) / radius**2 - 1)

    def search() -> Floats | None:
        for far in radius * 2.0 ** np.arange(1, 30):
            if excess(on_profile(far)) > 0:
                return on_profile(scipy.optimize.brentq(lambda x: excess(on_profile(x)), 0, far))
        return None

    end = first_verified(
        [search], lambda point: abs(excess(point)) < TOLERANCE, "The profile-likelihood set"
    )
    return float(along @ (end - peak.centre))
