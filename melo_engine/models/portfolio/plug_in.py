"""The plug-in portfolio: the highest Sharpe ratio at the estimated moments."""

import numpy as np

from melo_engine.arrays import Floats
from melo_engine.factor import invert_upper, orthonormalise
from melo_engine.models.portfolio.feasible_set import TOLERANCE, Face, FeasibleSet
from melo_engine.models.portfolio.posterior import Posterior
from melo_engine.models.portfolio.quadratic_program import minimise
from melo_engine.models.portfolio.variance import Differential

FIRST_CANDIDATES = 32


def tangency(posterior: Posterior, solve: Floats) -> tuple[Floats, Differential] | None:
    """K·μ / 1′K·μ, where `solve` is K acting on whitened vectors: R⁻¹ without limits."""
    white_ones, white_mean = solve.sum(axis=0), posterior.mean @ posterior.inverse
    total = float(white_ones @ white_mean)
    if abs(total) <= 1e-14 * float(np.abs(white_ones) @ np.abs(white_mean)):
        return None
    weights = solve @ white_mean / total
    extras = np.zeros((2, len(weights), 2))
    extras[:, :, 0] = -weights / total, -weights
    vectors = np.array([white_ones, posterior.upper @ weights])
    return weights, Differential(solve, vectors, (1 / total, 1.0), extras, np.array([[0.0, 1.0]]))


def constrained_tangency(
    posterior: Posterior, limits: FeasibleSet
) -> tuple[Floats, Differential] | None:
    """None if no feasible portfolio earns a premium, or the best ratio needs endless leverage."""
    scaled = _best_in_cone(posterior, limits)
    size = np.abs(scaled).sum()
    unconstrained = np.abs(posterior.inverse @ (posterior.mean @ posterior.inverse)).sum()
    if size <= 1e-9 * unconstrained or scaled.sum() <= 1e-8 * size:
        return None
    weights, face = limits.settle(scaled / scaled.sum())
    on_face = tangency(posterior, _solve_on(face, weights, posterior))
    return on_face and (weights, on_face[1])


def _best_in_cone(posterior: Posterior, limits: FeasibleSet) -> Floats:
    """The y = t·w, t ≥ 0, that minimises ½y′Sy − μ′y; its direction has the best Sharpe ratio."""
    mean, scatter, count = posterior.mean, posterior.scatter, len(posterior.mean)
    bounded, rows, floors = limits.standard_form()
    origin = np.where(bounded, limits.lower, 0)
    if not bounded.all():
        origin[np.argmin(bounded)] = -origin.sum()
    room = 1 - origin.sum()
    if room <= TOLERANCE:
        return np.asarray(origin * max(mean @ origin, 0) / (origin @ scatter @ origin))
    # y = z + shift·1′z turns the lower bounds into z ≥ 0, with t = 1′z / room.
    shift = origin / room
    if shift.any():
        cross = scatter @ shift + (shift @ scatter @ shift) / 2
        scatter = scatter + cross + cross[:, None]
    rows = np.vstack([np.zeros(count), rows])
    floors = np.append(-room, floors) - rows @ origin
    rows -= floors[:, None] / room
    rows[np.abs(rows) < 1e-15] = 0
    pull = mean + mean @ shift
    start = np.zeros(count, dtype=bool)
    start[np.argsort(-pull / np.sqrt(scatter.diagonal()))[:FIRST_CANDIDATES]] = True
    solution = minimise(scatter, pull, rows, np.zeros(len(rows)), bounded, start)
    return np.asarray(solution + shift * solution.sum())


def _solve_on(face: Face, weights: Floats, posterior: Posterior) -> Floats:
    """N(N′SN)⁻¹N′R′, where N spans the multiples of portfolios on the face."""
    moves = face.moves()
    span = np.zeros((len(weights), 1 + moves.shape[1]))
    span[:, 0], span[face.free, 1:] = weights, moves
    basis, upper = orthonormalise(posterior.upper @ span)
    return np.asarray(span @ invert_upper(upper) @ basis.T)
