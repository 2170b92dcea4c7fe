"""From the program's weights to lots, by a local search over many accounts at once.

The search lowers the program's Lagrangian, whose minimum is the unrounded answer. The objective
alone would leave a deposit uninvested to save its cost. Owing no cash comes before the limits,
and the limits before the Lagrangian.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from melo_engine.models.portfolio.trading.constraints import Box, Sums
from melo_engine.models.portfolio.trading.mandates import Mandates
from melo_engine.models.portfolio.trading.orders import Grid, nearer
from melo_engine.models.portfolio.trading.program import BUDGET, Program
from melo_engine.models.portfolio.trading.solve import Solution
from melo_engine.numerics.arrays import Floats, Integers, Mask

PENALTY = 1e6
"""On each unit by which a limit is broken. The Lagrangian is of the order of one at most."""
MILD_PENALTY = 0.1
"""On a group that no rounding could keep, lest an account never trade for so little."""
LEEWAY = 1e-11
"""A limit that is missed by less than this is kept."""
NO_CASH = 1e-14
NO_GAIN = 1e-9
"""For each unit of weight that is moved."""
FEW_ASSETS, SHORTLIST = 10, 4
"""With more than few assets, swaps are sought among this many of the best moves each way."""
STEPS_PER_ASSET, IMPROVING_STEPS = 10, 20
"""Among many assets the search goes on past the second, plus a step for every four assets, only to
repair. Whole lots need far fewer, and small ones then gain next to nothing."""
LEAST_REPAIR = 0.1
"""Of the weight moved. Lesser repairs come by chance, and chasing them would lead far away."""
STRIDE_RATIO, N_STRIDES = 4, 4
"""Where lots are small beside the largest order that rounding moves, a move is of many lots. Its
size falls by this ratio whenever no move helps, this many times at most."""


class Moves(NamedTuple):
    """Each asset's next order up and down, along the first axis, and what going there changes."""

    lots: Floats
    weight: Floats
    merit: Floats
    """Without the gradient's part, which changes with every other move. Infinite for no move."""
    spending: Floats


def round_to_lots(
    mandates: Mandates,
    solution: Solution,
    multipliers: Floats,
    grid: Grid,
    lot_weights: Floats,
    fees: Floats,
) -> Floats:
    """Each account's orders in lots. They overdraw it only if no sale is left to make.

    `lot_weights` are the weights of one lot, and `fees` are owed besides the orders' costs.
    """
    search = _Search(mandates, solution, multipliers, grid, lot_weights, fees)
    waiting: Integers = np.arange(len(lot_weights))
    size = lot_weights.shape[1]
    for step in range(STEPS_PER_ASSET * (FEW_ASSETS + size)):
        waiting = search.step(waiting)
        if size > FEW_ASSETS and step >= IMPROVING_STEPS + size // 4:
            waiting = waiting[search.needs_repair(waiting)]
        if not waiting.size:
            break
    can_stay = mandates.affordable - mandates.held.sum(axis=1) - fees >= -NO_CASH * search.scale
    return np.where((can_stay & ~search.beats_no_orders())[:, None], 0, search.lots) + 0.0


class _Search:
    def __init__(
        self,
        mandates: Mandates,
        solution: Solution,
        multipliers: Floats,
        grid: Grid,
        lot_weights: Floats,
        fees: Floats,
    ) -> None:
        program, weights, held = solution.program, solution.weights, mandates.held
        self.grid, self.lot_weights, self.held = grid, lot_weights, held
        self.hessian, self.costs = program.objective.hessian, program.objective.cost_rates
        on_trades, self.on_positions = program.thresholds(multipliers)
        self.on_trades = np.broadcast_to(on_trades, held.shape)
        self.scale = np.maximum(np.abs(held).sum(axis=1), 1)
        self.caps, self.rows = list(program.caps.values()), program.groups.rows

        cost = np.abs(weights - held) @ self.costs + fees
        least_orders = (grid.least_purchase * lot_weights).max(axis=1)
        self.program = _after_costs(program, cost + 2 * self.costs.max() * least_orders)
        self.box = Box(program.box.lower - LEEWAY, self.program.box.upper + LEEWAY)
        most = _most_spent(mandates, program, cost)
        wanted = _trades_after_costs(self.program, weights, most - cost)
        self.gradient_at_holdings = program.gradient(weights, multipliers) - wanted @ self.hessian

        self.lots = self._nearest(wanted)
        trades = self.lots * lot_weights
        self.gradient = self.gradient_at_holdings + trades @ self.hessian
        self.spare = most - (held + trades).sum(axis=1) - np.abs(trades) @ self.costs - fees
        self.slacks = self._slacks(held + trades)

        misses = [least_orders, -self.spare, (wanted - trades).sum(axis=1), *-self.slacks.T]
        self.strides = np.max(misses, axis=0)
        if held.shape[1] > FEW_ASSETS:
            # Nearest whole lots miss by a few, which single lots correct sooner.
            coarse = self.strides / STRIDE_RATIO
            self.strides = np.maximum(coarse - lot_weights.max(axis=1), coarse / STRIDE_RATIO)
        self.finest = np.maximum(
            self.strides / STRIDE_RATIO**N_STRIDES, 2 * lot_weights.min(axis=1)
        )
        self.moves = self._moves(slice(None), slice(None))

    def step(self, accounts: Integers) -> Integers:
        """Make each account's best move or swap, and return those that may have another."""
        assets, moves, merits = self._shortlists(accounts)
        spare = self.spare[accounts] + NO_CASH * self.scale[accounts]
        ups, downs = assets[0][:, :, None], assets[1][:, None, :]
        coupling = self.hessian[ups, downs] * moves.weight[0][:, :, None] * moves.weight[1][:, None]
        merits += NO_GAIN * np.abs(moves.weight)
        totals = _pairs(merits) + coupling
        totals[ups == downs] = np.inf
        totals[:, -1], totals[:, :, -1] = merits[::-1]
        effects = self._effects(accounts, assets, moves)
        if effects.size:
            slacks = self.slacks[accounts, None, None]
            least = LEAST_REPAIR * _pairs(np.abs(moves.weight))
            totals += _penalty(slacks, slacks + _pairs(effects), least)
        if (owing := np.flatnonzero(spare < 0)).size:
            raised = np.minimum(-moves.spending[1, owing], -spare[owing, None])
            losses = np.divide(
                totals[owing, -1], raised, out=np.full(raised.shape, np.inf), where=raised > 0
            )
        totals[_pairs(moves.spending) > spare[:, None, None]] = np.inf
        each, flat = np.arange(len(accounts)), totals.reshape(len(accounts), -1)
        best = flat.argmin(axis=1)
        helps, chosen = flat[each, best] < 0, np.array(np.divmod(best, totals.shape[2]))
        if owing.size:
            # The sale that loses least for the cash that it raises.
            chosen[0, owing], chosen[1, owing] = totals.shape[1] - 1, losses.argmin(axis=1)
            helps[owing] = losses.min(axis=1) < np.inf

        sides, movers = np.nonzero(helps & (chosen < assets.shape[2] - 1))
        pick = sides, movers, chosen[sides, movers]
        made = Moves(*(part[pick] for part in moves))
        self._make(accounts[movers], assets[pick], made, effects[pick], int((sides == 0).sum()))
        refines = ~helps & (self.strides[accounts] >= self.finest[accounts])
        if (finer := accounts[refines]).size:
            self.strides[finer] /= STRIDE_RATIO
            self._update(finer, slice(None))
        return np.asarray(accounts[helps | refines])

    def needs_repair(self, accounts: Integers) -> Mask:
        is_owing = self.spare[accounts] < -NO_CASH * self.scale[accounts]
        return np.asarray(is_owing | (self.slacks[accounts] < 0).any(axis=1))

    def beats_no_orders(self) -> Mask:
        trades, everyone = self.lots * self.lot_weights, (slice(None), slice(None))
        smooth = trades * (self.gradient + self.gradient_at_holdings) / 2
        own = self._kinked_change(everyone, np.zeros(trades.shape), trades)
        change = (smooth + own + NO_GAIN * np.abs(trades)).sum(axis=1)
        penalty = _penalty(self._slacks(self.held), self.slacks)
        return np.asarray(change + np.minimum(penalty, penalty * (MILD_PENALTY / PENALTY)) < 0)

    def _nearest(self, wanted: Floats) -> Floats:
        options = self.grid.around(wanted / self.lot_weights)
        trades = options * self.lot_weights
        distances = np.abs(trades - wanted) + PENALTY * self.box.violations(self.held + trades)
        return nearer(options, distances)

    def _slacks(self, weights: Floats) -> Floats:
        """Of the groups and the caps."""
        return self.program.slacks(weights)[:, self.program.columns[BUDGET].stop :] + LEEWAY

    def _moves(self, accounts: Integers | slice, assets: Integers | slice) -> Moves:
        index = accounts, assets
        grid, lots, sizes = self.grid.take(*index), self.lots[index], self.lot_weights[index]
        strides = np.broadcast_to(self.strides[:, None], self.lots.shape)[index]
        stride = np.maximum(np.floor(strides / sizes), 1)
        ends = np.array(
            [np.maximum(grid.above(lots, stride), lots), np.minimum(grid.below(lots, stride), lots)]
        )
        before, after = lots * sizes, ends * sizes
        weight = after - before
        merit = self.hessian.diagonal()[assets] / 2 * weight**2 + self._kinked_change(
            index, before, after
        )
        merit[ends == lots] = np.inf
        spending = weight + self.costs[assets] * (np.abs(after) - np.abs(before))
        return Moves(ends, weight, merit, spending)

    def _kinked_change(
        self, index: tuple[Integers | slice, Integers | slice], before: Floats, after: Floats
    ) -> Floats:
        """In the terms of the merit that are not smooth, between two trades."""
        held, box = self.held[index], Box(self.box.lower[index], self.box.upper[index])
        change = self.on_trades[index] * (np.abs(after) - np.abs(before))
        change += PENALTY * (box.violations(held + after) - box.violations(held + before))
        if self.on_positions is not None:
            price = np.broadcast_to(self.on_positions, self.held.shape)[index]
            change += price * (np.abs(held + after) - np.abs(held + before))
        return np.asarray(change)

    def _shortlists(self, accounts: Integers) -> tuple[Integers, Moves, Floats]:
        """The assets, moves and merits to choose from, in shape (2, accounts, places). The last
        place is no move."""
        weight, size = self.moves.weight[:, accounts], self.lots.shape[1]
        merits = self.moves.merit[:, accounts] + self.gradient[accounts] * weight
        assets = np.zeros(
            (2, len(accounts), (size if size <= FEW_ASSETS else SHORTLIST + 1) + 1), np.intp
        )
        if size <= FEW_ASSETS:
            assets[..., :-1] = np.arange(size)
        else:
            ranks = merits + self._pressure(accounts, weight)
            assets[..., :-1] = np.argpartition(ranks, SHORTLIST)[..., : SHORTLIST + 1]
            is_affordable = self.moves.spending[0, accounts] <= self.spare[accounts, None]
            assets[0, :, -2] = np.where(is_affordable, ranks[0], np.inf).argmin(axis=1)
        cells = (np.arange(2)[:, None, None] * len(self.lots) + accounts[:, None]) * size + assets
        moves = Moves(*(part.take(cells) for part in self.moves))
        merits = moves.merit + self.gradient[accounts[:, None], assets] * moves.weight
        moves.weight[..., -1] = moves.spending[..., -1] = merits[..., -1] = 0
        return assets, moves, merits

    def _pressure(self, accounts: Integers, weight: Floats) -> Floats | float:
        """The penalty's first-order change, which shortlists the moves that repair a limit."""
        if not (is_broken := self.slacks[accounts] < 0).any():
            return 0.0
        slopes = -(is_broken[:, : len(self.rows)] @ self.rows)
        weights = self.held[accounts] + self.lots[accounts] * self.lot_weights[accounts]
        change = slopes * weight
        for cap, breaks in zip(self.caps, is_broken[:, len(self.rows) :].T, strict=True):
            offsets = weights - cap.centre[accounts]
            change += breaks[:, None] * (np.abs(offsets + weight) - np.abs(offsets))
        # Only the direction counts, so that the merit still ranks the repairs.
        return np.asarray(np.sign(change))

    def _effects(self, accounts: Integers, assets: Integers, moves: Moves) -> Floats:
        """On the slacks of the groups and the caps."""
        effects, index = (
            [self.rows.T[assets] * moves.weight[..., None]],
            (accounts[:, None], assets),
        )
        for cap in self.caps:
            offsets = (
                self.held[index] - cap.centre[index] + self.lots[index] * self.lot_weights[index]
            )
            effects.append((np.abs(offsets) - np.abs(offsets + moves.weight))[..., None])
        return np.concatenate(effects, axis=-1)

    def _make(
        self, accounts: Integers, assets: Integers, moves: Moves, effects: Floats, n_up: int
    ) -> None:
        """The first moves are up. An account comes once at most among those, and among the rest."""
        self.lots[accounts, assets] = moves.lots
        for side in (slice(n_up), slice(n_up, None)):
            self.gradient[accounts[side]] += moves.weight[side, None] * self.hessian[assets[side]]
            self.spare[accounts[side]] -= moves.spending[side]
            self.slacks[accounts[side]] += effects[side]
        self._update(accounts, assets)

    def _update(self, accounts: Integers, assets: Integers | slice) -> None:
        for stored, new in zip(self.moves, self._moves(accounts, assets), strict=True):
            stored[:, accounts, assets] = new


def _most_spent(mandates: Mandates, program: Program, cost: Floats) -> Floats:
    """On the weights and the costs together. The target's cash is kept if the program keeps it."""
    budget, invested = program.budget.floors[:, 0], mandates.target.invested
    # The costs shrink the account, and with it the cash that the target keeps.
    most = np.where(budget > invested + LEEWAY, budget + cost, invested + cost * (1 - invested))
    return np.minimum(most, mandates.affordable)


def _trades_after_costs(program: Program, weights: Floats, most: Floats) -> Floats:
    """The trades to these weights, lowered in proportion until the weights sum to `most`."""
    box, weights = program.box, program.box.clip(weights)
    excess = np.maximum(weights.sum(axis=1) - most, 0)
    shares = np.where(weights > box.lower, np.abs(weights - program.held), 0)
    totals = np.maximum(shares.sum(axis=1), excess + NO_CASH)
    return box.clip(weights - shares * (excess / totals)[:, None]) - program.held


def _after_costs(program: Program, costs: Floats) -> Program:
    """Lower the caps that the holdings leave room under, or break, since the costs will shrink
    the account that they are shares of."""
    held, box, groups, kept = (
        program.held,
        program.box,
        program.groups,
        1 - np.minimum(costs, 0.5)[:, None],
    )
    upper = np.maximum(np.minimum(box.upper * kept, box.upper), box.lower)
    upper = np.where(held <= box.upper + LEEWAY, np.clip(held, upper, box.upper), upper)
    sums, floors = held @ groups.rows.T, np.maximum(groups.floors * kept, groups.floors)
    floors = np.where(sums >= groups.floors - LEEWAY, np.clip(sums, groups.floors, floors), floors)
    return replace(program, box=Box(box.lower, upper), groups=Sums(groups.rows, floors))


def _pairs(sides: Floats) -> Floats:
    """The sum for each move up with each move down."""
    return np.asarray(sides[0][:, :, None] + sides[1][:, None])


def _penalty(before: Floats, after: Floats, least_repair: Floats | float = 0.0) -> Floats:
    """For a change in the slacks. A repair that is slight and partial earns nothing."""
    broken = -np.minimum(after, 0).sum(axis=-1)
    change = broken + np.minimum(before, 0).sum(axis=-1)
    counts = (change > LEEWAY / 10) | (change < -LEEWAY / 10 - least_repair) | (broken == 0)
    return np.where(counts, PENALTY * change, 0)
