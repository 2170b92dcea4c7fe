"""Linear programs over the trades of many accounts, which are solved as one."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from melo_engine.models.portfolio.trading.constraints import Box
from melo_engine.models.portfolio.trading.program import BUDGET, GROUPS, LEVERAGE, Program
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.solvers.linear import LinearProgram

MAGNIFICATION = 100.0
"""The linear solver's tolerance is absolute, and cannot be set as low as is needed."""
OVERSPENT = "overspent"
"""Names the elastic variable by which the weights may pass the budget."""


class Stretch(NamedTuple):
    """A range of each weight in which turnover, leverage and violation are all linear."""

    direction: int
    leverage: int
    """The change in Σ|w| for each unit that is traded."""
    cost: float
    room: Floats


class Vertex(NamedTuple):
    weights: Floats
    minimum: Floats
    multipliers: dict[str, Floats]
    """By block, with the signs that they have in the trading program."""


def minimise_linear(
    program: Program,
    *,
    turnover_cost: float = 0.0,
    elastic: Mapping[str, float] | None = None,
    outer: Box | None = None,
    most_unspent: Floats | float = np.inf,
) -> Vertex:
    """Minimise turnover and violations, at the costs given, within the program's other limits.

    A block that is named in `elastic` may fall short, at that cost a unit, and the budget by
    `most_unspent` at most. With `outer`, a weight may leave the box as far as that, at a cost of
    one. The cap on turnover is ignored.

    Assets in the same groups are interchangeable, so each such class trades as one.
    """
    start, box, elastic = program.box.clip(program.held), program.box, elastic or {}
    stretches = _stretches(Box(start, start), box, turnover_cost)
    if outer:
        stretches += _stretches(box, outer, 1.0)
    patterns, classes = np.unique(program.rows, axis=1, return_inverse=True)
    order = np.argsort(classes)
    firsts = np.searchsorted(classes[order], np.arange(patterns.shape[1]))

    def by_class(amounts: Floats) -> Floats:
        return np.add.reduceat(amounts[..., order], firsts, axis=-1)

    directions, leverages, costs, each_room = zip(*stretches, strict=True)
    rooms, effects = np.stack(each_room, axis=1), np.kron(directions, patterns)
    names = [BUDGET] + [GROUPS] * program.groups.size
    slacks = [program.budget.slacks(start), program.groups.slacks(start)]
    if program.leverage:
        effects = np.vstack([effects, -np.repeat(leverages, patterns.shape[1])])
        names.append(LEVERAGE)
        slacks.append(program.leverage.slacks(start))
    prices, capacities = np.repeat(costs, patterns.shape[1]), by_class(rooms)
    blocks, n_trades = np.array(names), len(prices)
    most = [capacities.reshape(len(program), n_trades)]
    for name, cost in elastic.items():
        columns = np.eye(len(names))[:, blocks == (BUDGET if name == OVERSPENT else name)]
        effects = np.hstack([effects, -columns if name == OVERSPENT else columns])
        prices = np.append(prices, [cost] * columns.shape[1])
        shape = len(program), columns.shape[1]
        most.append(np.broadcast_to(most_unspent if name == BUDGET else np.inf, shape))
    amounts, multipliers = _solve_stacked(prices, effects, np.hstack(slacks), np.hstack(most))

    traded = amounts[:, :n_trades].reshape(capacities.shape)
    rooms = np.minimum(rooms, traded[..., classes])
    used = np.divide(traded, by_class(rooms), out=np.zeros_like(traded), where=traded > 0)
    weights = (outer or box).clip(start + np.array(directions) @ (rooms * used[..., classes]))
    by_block = {name: multipliers[:, blocks == name] for name in (BUDGET, GROUPS, LEVERAGE)}
    return Vertex(weights, amounts @ prices, by_block)


def _stretches(inner: Box, outer: Box, cost: float) -> list[Stretch]:
    """From one box out to the other: covering shorts, buying, selling, and selling short."""
    ranges = [
        (1, -1, inner.upper, np.minimum(outer.upper, 0)),
        (1, 1, np.maximum(inner.upper, 0), outer.upper),
        (-1, -1, np.maximum(outer.lower, 0), inner.lower),
        (-1, 1, outer.lower, np.minimum(inner.lower, 0)),
    ]
    return [
        Stretch(way, sign, cost, np.subtract(high, low, out=np.zeros(low.shape), where=high > low))
        for way, sign, low, high in ranges
    ]


def _solve_stacked(
    prices: Floats, effects: Floats, slacks: Floats, most: Floats
) -> tuple[Floats, Floats]:
    """For each account, the cheapest amounts from 0 to `most` with slacks + effects·amounts ≥ 0,
    and = 0 in the budget's row; then their multipliers."""
    usable, applies = most > 0, np.isfinite(slacks)
    amounts, multipliers = np.zeros(most.shape), np.zeros(slacks.shape)
    if not usable.any():
        return amounts, multipliers
    is_budget = np.zeros_like(applies)
    is_budget[:, 0], applies[:, 0] = True, False
    each = scipy.sparse.eye_array(len(most))
    stacked = scipy.sparse.kron(each, scipy.sparse.coo_array(-effects), format="csr")
    stacked = stacked[:, usable.ravel()]
    found, multipliers[applies], of_budgets = LinearProgram(
        np.broadcast_to(prices, most.shape)[usable],
        stacked[applies.ravel()],
        MAGNIFICATION * slacks[applies],
        stacked[is_budget.ravel()],
        MAGNIFICATION * slacks[is_budget],
        np.zeros(usable.sum()),
        MAGNIFICATION * most[usable],
    ).solve_with_multipliers("The least trading that meets the limits")
    amounts[usable], multipliers[is_budget] = np.maximum(found, 0) / MAGNIFICATION, -of_budgets
    return amounts, multipliers
