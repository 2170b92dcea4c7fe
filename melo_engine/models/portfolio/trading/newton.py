"""A primal–dual active-set (semismooth Newton) method, for many accounts at once."""

from typing import NamedTuple

import numpy as np

from melo_engine.models.portfolio.trading.optimality import (
    active_constraints,
    gradient_step,
    one_sided_slopes,
    with_valid_signs,
)
from melo_engine.models.portfolio.trading.program import Program
from melo_engine.numerics.arrays import Floats, Mask

NEWTON_STEPS = 12
TOLERANCE = 1e-12
RIDGE = 1e-10
"""Where binding limits repeat each other, this keeps their multipliers near the guess."""
BAND, BAND_CELLS = 64, 1_000_000
"""Accounts with similar numbers of unknowns are solved together, up to this many and this size."""


class Attempt(NamedTuple):
    weights: Floats
    multipliers: Floats
    solved: Mask
    """The accounts whose weights and multipliers meet the conditions for the optimum."""


def free_weights(program: Program, weights: Floats) -> Mask:
    box = program.box
    free: Mask = (weights != program.held) & (weights > box.lower) & (weights < box.upper)
    return free & (weights != 0) if program.leverage else free


def polish(program: Program, weights: Floats, multipliers: Floats) -> Attempt:
    """Solve exactly on the face that a guess lies on, and correct the face where that is wrong."""
    found = Attempt(weights.copy(), multipliers.copy(), np.zeros(len(program), dtype=bool))
    waiting, active = np.arange(len(program)), active_constraints(program, multipliers)
    for _ in range(NEWTON_STEPS):
        free = _free_one_at_least(program, weights, multipliers)
        exact, multipliers = _best_on_face(program, weights, multipliers, free, active)
        multipliers = with_valid_signs(program, multipliers)
        stepped, slacks = gradient_step(program, exact, multipliers), program.slacks(exact)
        misses = np.where(active, np.abs(slacks), -slacks).max(axis=1)
        done = np.maximum(np.abs(stepped - exact).max(axis=1), misses) <= TOLERANCE
        if done.any():
            solved = waiting[done]
            found.weights[solved], found.multipliers[solved] = exact[done], multipliers[done]
            found.solved[solved] = True
        # A face that holds no portfolio gives multipliers that tell nothing.
        going = ~done & (np.abs(multipliers).max(axis=1) < 1e-5 / RIDGE)
        if not going.any():
            break
        start, active = weights, active_constraints(program, multipliers) | (slacks < -TOLERANCE)
        if not going.all():
            program, waiting, active = program[going], waiting[going], active[going]
            start, exact, stepped = start[going], exact[going], stepped[going]
            multipliers = multipliers[going]
        weights = _stop_at_kinks(program, start, stepped, multipliers)
        if program.objective.near_duplicates[0].size:
            _pin_one_duplicate(program, start, exact, multipliers, weights)
    return found


def _stop_at_kinks(program: Program, start: Floats, end: Floats, multipliers: Floats) -> Floats:
    """A weight that jumped from buying to selling could jump back for ever."""
    for threshold, centre in program.kinked_terms(multipliers):
        end = np.where(((start - centre) * (end - centre) < 0) & (threshold > 0), centre, end)
    return end


def _pin_one_duplicate(
    program: Program, start: Floats, exact: Floats, multipliers: Floats, weights: Floats
) -> None:
    """Near duplicates overshoot together, in opposite ways, and pinning both would lose their sum.
    So each cluster of them, in `weights`, stops where its first reaches a kink."""
    assets, clusters = program.objective.near_duplicates
    stops = _stop_at_kinks(program, start, program.box.clip(exact), multipliers)[:, assets]
    start, exact = start[:, assets], exact[:, assets]
    shares = np.divide(stops - start, exact - start, out=np.ones(start.shape), where=stops != exact)
    firsts = np.flatnonzero(np.diff(clusters, prepend=-1))
    least = np.minimum.reduceat(shares, firsts, axis=1)[:, clusters]
    stopped = np.where(shares == least, stops, start + least * (exact - start))
    weights[:, assets] = np.where(least < 1, stopped, weights[:, assets])


def _free_one_at_least(program: Program, weights: Floats, multipliers: Floats) -> Mask:
    """The free weights. Where there is none to meet the budget, the cheapest is moved in place."""
    free = free_weights(program, weights)
    if (pinned := np.flatnonzero(~free.any(axis=1))).size:
        part, points = program[pinned], weights[pinned]
        gaps = -part.budget.slacks(points)
        left, right = one_sided_slopes(part, points, multipliers[pinned])
        rooms = np.where(gaps > 0, part.box.upper - points, points - part.box.lower)
        assets = np.where(rooms > 0, np.where(gaps > 0, right, -left), np.inf).argmin(axis=1)
        halfway = rooms[np.arange(len(pinned)), assets] / 2
        weights[pinned, assets] += np.clip(gaps[:, 0], -halfway, halfway)
        free[pinned] = free_weights(part, weights[pinned])
    return free


def _best_on_face(
    program: Program, weights: Floats, multipliers: Floats, free: Mask, active: Mask
) -> tuple[Floats, Floats]:
    """The best weights with only these free and these constraints active, and their multipliers."""
    size, rows = weights.shape[1], program.rows
    multipliers = np.where(active, multipliers, 0)
    gradient = program.gradient(weights, multipliers)
    gradient += program.objective.costs * np.sign(weights - program.held)
    unknown = np.concatenate([free, active], axis=1)
    borders = np.zeros((len(weights), len(program.caps), unknown.shape[1]))
    for number, (name, cap) in enumerate(program.caps.items()):
        signs, column = np.sign(weights - cap.centre), program.columns[name]
        gradient += multipliers[:, column] * signs
        borders[:, number, :size] = signs * (free & active[:, column])
    residuals = np.where(unknown, np.concatenate([-gradient, program.slacks(weights)], axis=1), 0)

    shared, linear = -RIDGE * np.eye(unknown.shape[1]), slice(size, size + len(rows))
    shared[:size, :size] = program.objective.hessian
    shared[linear, :size], shared[:size, linear] = -rows, -rows.T
    changes = _solve_parts(shared, borders, residuals, unknown)
    return weights + changes[:, :size], multipliers + changes[:, size:]


def _solve_parts(shared: Floats, borders: Floats, residuals: Floats, unknown: Mask) -> Floats:
    """Solve each account's part of a symmetric system, whose last rows are its own `borders`."""
    changes, n_common = np.zeros_like(residuals), len(shared) - borders.shape[1]
    if len(unknown) == 1:
        shared[n_common:] += borders[0]
        shared[:, n_common:] += borders[0].T
        changes[unknown] = np.linalg.solve(shared[unknown[0]][:, unknown[0]], residuals[unknown])
        return changes
    counts = unknown[:, :n_common].sum(axis=1)
    order, together = np.argsort(counts), min(BAND, 1 + BAND_CELLS // int(counts.max()) ** 2)
    unknowns_first = np.argsort(~unknown[:, :n_common], axis=1, kind="stable")
    for start in range(0, len(order), together):
        band = order[start : start + together, None]
        width = counts[band[-1, 0]]
        columns = np.empty((len(band), width + borders.shape[1]), dtype=np.intp)
        columns[:, :width] = unknowns_first[band[:, 0], :width]
        columns[:, width:] = np.arange(n_common, len(shared))
        systems = shared.take(columns[:, :, None] * len(shared) + columns[:, None])
        if borders.size:
            systems[:, width:, :width] = borders[band, :, columns[:, :width]].mT
            systems[:, :width, width:] = systems[:, width:, :width].mT
        accounts, padding = np.nonzero(~unknown[band, columns])
        systems[accounts, padding] = 0
        systems[accounts, :, padding] = 0
        systems[accounts, padding, padding] = 1
        changes[band, columns] = np.linalg.solve(systems, residuals[band, columns, None])[..., 0]
    return changes
