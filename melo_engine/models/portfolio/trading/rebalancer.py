"""The trades of a group of accounts that share a target: the program, then the rounding."""

from dataclasses import dataclass, replace

import numpy as np

from melo_engine.models.portfolio.trading.binding import binding, central_multipliers
from melo_engine.models.portfolio.trading.mandates import Mandates, TargetPortfolio
from melo_engine.models.portfolio.trading.orders import NEARLY, Grid, PriceList
from melo_engine.models.portfolio.trading.positions import Positions
from melo_engine.models.portfolio.trading.program import TURNOVER, Objective
from melo_engine.models.portfolio.trading.rounding import round_to_lots
from melo_engine.models.portfolio.trading.rule import TradeRule
from melo_engine.models.portfolio.trading.solve import MOST_BREACH, Solution, solve, weights_of
from melo_engine.numerics.arrays import Floats, Mask

MOST_PASSES = 12
NEARLY_CLOSED = 0.1
"""The share of a position that is left."""


@dataclass(frozen=True)
class Trades:
    mandates: Mandates
    unrounded: Floats
    """The program's weights."""
    weights: Floats
    money: Floats
    quantities: Floats | None
    """With orders, the shares traded."""
    binding: dict[str, Mask]


@dataclass(frozen=True)
class Rebalancer:
    target: TargetPortfolio
    objective: Objective
    rule: TradeRule
    price_list: PriceList | None

    def trade(self, positions: Positions) -> Trades:
        mandates, solved = self._solve(positions)
        unrounded = weights_of([solution for _, solution, _ in solved])
        binds: dict[str, Mask] = {}
        for own, solution, multipliers in solved:
            for name, accounts in binding(own, solution, multipliers).items():
                binds.setdefault(name, np.zeros(len(positions), bool))[solution.accounts] = accounts
        # In this form, selling out leaves exactly nothing.
        money: Floats = unrounded * positions.values[:, None] - positions.money
        money[unrounded == mandates.held] = 0
        if (price_list := self.price_list) is None:
            return Trades(mandates, unrounded, unrounded, money, None, binds)

        if self.target.invested:
            lots, grid = self._round(price_list, positions, mandates, solved)
            self._settle(price_list, positions, lots, grid, binds)
        else:
            lots = np.where(
                unrounded == 0, -price_list.lots_held(positions), money / price_list.lot_values
            )
        is_left_out, is_small = (money != 0) & (lots == 0), np.abs(money) < price_list.min_trade
        binds["min_trade"] = (is_left_out & is_small).any(axis=1)
        binds["lot_size"] = (is_left_out & ~is_small).any(axis=1)
        money, quantities = price_list.filled(positions, lots)
        weights = (positions.money + money) / positions.values[:, None]
        return Trades(mandates, unrounded, weights, money, quantities, binds)

    def is_overdrawn(self, positions: Positions, trades: Floats) -> Mask:
        return positions.cash_after(trades, self.rule.costs) < 0

    def _solve(
        self, positions: Positions
    ) -> tuple[Mandates, list[tuple[Mandates, Solution, Floats]]]:
        mandates, solved = positions.mandates(self.target, self.rule.max_turnover), []
        for solution in solve(mandates, self.objective):
            own = (
                mandates
                if len(solution.accounts) == len(positions)
                else mandates[solution.accounts]
            )
            solved.append((own, solution, central_multipliers(own, solution)))
        return mandates, solved

    def _round(
        self,
        price_list: PriceList,
        positions: Positions,
        mandates: Mandates,
        solved: list[tuple[Mandates, Solution, Floats]],
    ) -> tuple[Floats, Grid]:
        """The orders in lots, and the grid that they are from."""
        weights, values = weights_of([solution for _, solution, _ in solved]), positions.values
        lot_weights, fees = price_list.lot_values / values[:, None], positions.outside_cost / values

        def rounded(grid: Grid) -> Floats:
            lots = np.empty(weights.shape)
            for own, solution, multipliers in solved:
                some = solution.accounts
                lots[some] = round_to_lots(
                    own, solution, multipliers, grid.take(some), lot_weights[some], fees[some]
                )
            return lots

        # A small withdrawal that is all an account has to sell for is met by a sale of its size.
        sales = np.maximum(mandates.held - weights, 0).sum(axis=1) * values
        is_small = (positions.cash < 0) & (sales < price_list.min_trade)
        min_sales = np.where(is_small, -positions.cash, price_list.min_trade)
        may_close = _may_close(price_list, positions, mandates, weights)
        grid = Grid.of(price_list, positions, mandates.permitted, min_sales, may_close)
        lots = rounded(grid)
        if (owing := self.is_overdrawn(positions, lots * price_list.lot_values)).any():
            grid = Grid.of(
                price_list,
                positions,
                mandates.permitted,
                min_sales * ~owing,
                may_close | owing[:, None],
            )
            lots = rounded(grid)
        if (rebalancing := is_small & np.isnan(positions.flow)).any():
            # No purchase could reach the least order, so further sales would only leave cash idle.
            sellers = replace(positions[rebalancing], flow=np.full(rebalancing.sum(), -1.0))
            lots[rebalancing] = self._round(price_list, sellers, *self._solve(sellers))[0]
        if (deposits := positions.flow > 0).any():
            # Less than one order in a holding may be what a withdrawal in lots left over.
            least_orders = grid.least_purchase * lot_weights * (positions.money > 0)
            lots[deposits & ((weights - mandates.held).sum(axis=1) < least_orders.max(axis=1))] = 0
        return lots, grid

    def _settle(
        self,
        price_list: PriceList,
        positions: Positions,
        lots: Floats,
        grid: Grid,
        binds: dict[str, Mask],
    ) -> None:
        """Add to `lots` the orders that the filled accounts would get, until there are none."""
        capped = binds.get(TURNOVER, np.zeros(len(positions), dtype=bool))
        is_sound = ~self.is_overdrawn(positions, lots * price_list.lot_values)
        waiting = np.flatnonzero(lots.any(axis=1) & ~capped & is_sound)
        tried = lots[waiting]
        for _ in range(MOST_PASSES):
            own = positions[waiting]
            filled = own.after(*price_list.filled(own, tried), self.rule.costs)
            if not (going := ~filled.is_emptied).all():
                waiting, tried, own, filled = (
                    waiting[going],
                    tried[going],
                    own[going],
                    filled[going],
                )
            if not waiting.size:
                break
            more = self._round(price_list, filled, *self._solve(filled))[0]
            closes = (more != 0) & (more == -price_list.lots_held(filled))
            net = np.where(closes, -price_list.lots_held(own), tried + more)
            if (oversold := np.flatnonzero((own.flow < 0) & (more > 0).any(axis=1))).size:
                # A withdrawal may not buy with what it left over, but it may sell less.
                spare = (filled.cash - self.target.cash_weight * filled.values)[oversold]
                net[oversold] = _selling_less(
                    grid.take(waiting[oversold]),
                    tried[oversold],
                    spare[:, None] / price_list.lot_values,
                )
            may_close = closes & ~(own.flow[:, None] * net < 0)
            grid.closing[waiting] = np.where(may_close, net, grid.closing[waiting])
            going = np.asarray(more.any(axis=1))
            waiting, tried, own = waiting[going], tried[going], own[going]
            # Two orders may net to one that is too small or odd.
            net = grid.take(waiting).onward(tried, net[going])
            trades = net * price_list.lot_values
            too_much = (
                np.abs(trades).sum(axis=1) > (self.rule.max_turnover + MOST_BREACH) * own.values
            )
            capped[waiting[too_much]] = True
            going = ~too_much & (net != tried).any(axis=1)
            is_sound = going & ~self.is_overdrawn(own, trades)
            lots[waiting[is_sound]] = net[is_sound]
            waiting, tried = waiting[going], net[going]


def _selling_less(grid: Grid, lots: Floats, spare_lots: Floats) -> Floats:
    """The orders with one sale cut back: the one that uses up most of the spare cash."""
    less = np.where(lots < 0, grid.below(np.minimum(lots + spare_lots, 0) + NEARLY), lots)
    used = np.maximum(less - lots, 0) / np.maximum(spare_lots, NEARLY)
    is_best = np.arange(lots.shape[1]) == used.argmax(axis=1)[:, None]
    return np.where(is_best & (used > 0), less, lots)


def _may_close(
    price_list: PriceList, positions: Positions, mandates: Mandates, weights: Floats
) -> Mask:
    """The positions that an odd or small order may close, given the program's weights."""
    lots = price_list.lots_held(positions)
    # Money over a price only approximates the shares, so its last fraction is seldom sold.
    is_exact = ~np.isnan(positions.shares) | (lots == np.rint(lots)) | (mandates.bounds.upper == 0)
    # Otherwise a small account could close a position whose proceeds it cannot invest.
    is_unwanted = np.abs(weights) <= NEARLY_CLOSED * np.abs(mandates.held)
    return np.asarray(is_exact & (is_unwanted | (np.abs(positions.money) >= price_list.min_trade)))
