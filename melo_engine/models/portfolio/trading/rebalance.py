"""Each account's trades and orders, as a result gives them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.common.garbage import collection_paused
from melo_engine.models.portfolio.target.fit import TargetFit
from melo_engine.models.portfolio.trading.account_reader import Outside
from melo_engine.models.portfolio.trading.book import SHORTFALL, Book, cannot_raise
from melo_engine.models.portfolio.trading.mandates import TargetPortfolio
from melo_engine.models.portfolio.trading.positions import Positions
from melo_engine.models.portfolio.trading.program import Objective
from melo_engine.models.portfolio.trading.rebalancer import Rebalancer, Trades
from melo_engine.models.portfolio.trading.result import AccountError, AccountTrades, Order
from melo_engine.models.portfolio.trading.warnings import warnings_by_account
from melo_engine.numerics.arrays import Floats, Integers, Mask
from melo_engine.results.warning_codes import ResultWarning

ACCOUNTS_AT_ONCE, PRODUCTS_AT_ONCE, SUMS_AT_ONCE = 1200, 10**7, 20_000
"""Of accounts, of them times assets squared, and of them times groups: enough to spread numpy's
overhead, and few enough to bound the memory and to tell progress often."""


class Covariances(NamedTuple):
    """Per period, over all the assets."""

    posterior: Floats
    """What the trades weigh against their costs. It is positive definite."""
    sample: Floats
    """What the tracking error is measured by."""
    known: Mask
    """The assets whose rows are not stand-ins."""

    @classmethod
    def of(cls, fit: TargetFit) -> "Covariances":
        moments, universe = fit.posterior.sample, fit.universe
        sample = universe.padded_covariance(moments.scatter / (moments.n_periods - 1))
        return cls(fit.trading_covariance, sample, universe.investable)


@collection_paused()
def rebalance(
    book: Book,
    targets: Mapping[str | None, tuple[TargetPortfolio, Covariances]],
    periods_per_year: float | None,
    progress: Callable[[float], None] = lambda share: None,
) -> list[AccountTrades]:
    """`targets` are by profile. `progress` is told the share of the accounts that is done."""
    results: dict[int, AccountTrades | InputError] = dict(book.faults)
    most = min(ACCOUNTS_AT_ONCE, PRODUCTS_AT_ONCE // len(book.assets) ** 2)
    for numbers, profile, closes in book.groups():
        target, covariances = targets[profile]
        rebalancer = Rebalancer(
            replace(target, cash_weight=1.0) if closes else target,
            Objective.of(book.rule, covariances.posterior),
            book.rule,
            book.price_list,
        )
        annual = covariances._replace(sample=covariances.sample * (periods_per_year or 1))
        at_once = 16 + min(most, SUMS_AT_ONCE // (1 + len(target.account_limits.rows)))
        for start in range(0, len(numbers), at_once):
            results.update(_results(book, numbers[start : start + at_once], rebalancer, annual))
            progress(len(results) / len(book.accounts))
    book.refuse({n: fault for n, fault in results.items() if isinstance(fault, InputError)})
    return [
        _failed(book, number, found) if isinstance(found := results[number], InputError) else found
        for number in range(len(book.accounts))
    ]


def _results(
    book: Book, numbers: Integers, rebalancer: Rebalancer, covariances: Covariances
) -> Iterator[tuple[int, AccountTrades | InputError]]:
    positions = book.positions if len(numbers) == len(book.accounts) else book.positions[numbers]
    try:
        trades = rebalancer.trade(positions)
    except InputError as failure:
        # Halving finds the accounts that no solver can settle.
        if len(numbers) == 1:
            yield int(numbers[0]), InputError(failure.code, f"has no trades. {failure}")
        for half in np.array_split(numbers, 2) if len(numbers) > 1 else ():
            yield from _results(book, half, rebalancer, covariances)
        return
    cash = positions.cash_after(trades.money, book.rule.costs)
    # A profile's cash narrows the short sales that were counted on when the book was checked.
    is_overdrawn = trades.unrounded.sum(axis=1) > trades.mandates.affordable + 2 * SHORTFALL
    if book.price_list:
        is_overdrawn = cash < 0
    results = _described(book, numbers, positions, trades, covariances, cash)
    for place, (number, result) in enumerate(zip(numbers.tolist(), results, strict=True)):
        if is_overdrawn[place] and trades.weights[place].any():
            yield number, cannot_raise(-cash[place])
            continue
        if is_overdrawn[place]:
            message = f"With everything sold, the costs leave {-cash[place]:,.6g} less to withdraw."
            result.warnings.append(ResultWarning("limit_conflict", message))
        yield number, result


def _described(
    book: Book,
    numbers: Integers,
    positions: Positions,
    trades: Trades,
    covariances: Covariances,
    spare_cash: Floats,
) -> Iterator[AccountTrades]:
    outside = [book.outside.get(number) for number in numbers.tolist()]
    sold_outside = [sum(map(abs, each.trades.values())) if each else 0.0 for each in outside]
    traded = np.abs(trades.money)
    turnovers = (traded.sum(axis=1) + sold_outside) / positions.values
    warnings, reserves = warnings_by_account(positions, trades, turnovers), book.reserves[numbers]
    binding: list[list[str]] = [[] for _ in outside]
    for name, accounts in (trades.binding | {"cash_reserve": reserves > 0}).items():
        for place in accounts.nonzero()[0].tolist():
            binding[place].append(name)
    columns = zip(
        _by_asset(book.assets, trades.weights),
        _by_asset(book.assets, trades.money),
        turnovers.tolist(),
        (traded @ book.rule.costs + positions.outside_cost).tolist(),
        _tracking_errors(trades, covariances),
        _by_asset(book.assets, positions.weights),
        (spare_cash + reserves).tolist(),
        _orders(book.assets, trades),
        strict=True,
    )
    for place, (weights, money, turnover, cost, error, before, cash, orders) in enumerate(columns):
        account = book.accounts[numbers[place]]
        result = AccountTrades(
            name=account.name,
            weights=weights,
            trades=money,
            turnover=turnover,
            cost=cost,
            tracking_error=error,
            warnings=warnings[place],
            profile=account.profile,
            weights_before=before,
            cash_after=cash,
            binding=binding[place],
            orders=orders,
        )
        if holdings := outside[place]:
            _add_outside(result, holdings)
        if account.mode != "liquidate" and reserves[place] < account.cash_reserve:
            message = "This account has less than its `cash_reserve`, and nothing to sell."
            result.warnings.append(ResultWarning("limit_conflict", message))
        yield result


def _by_asset(assets: list[str], rows: Floats) -> Iterator[dict[str, float]]:
    # Filling a copy is quicker than growing a new dict.
    empty = dict.fromkeys(assets, 0.0)
    for row in rows.tolist():
        filled = empty.copy()
        filled.update(zip(assets, row, strict=True))
        yield filled


def _tracking_errors(trades: Trades, covariances: Covariances) -> list[float | None]:
    gaps = trades.weights - trades.mandates.target.shares
    errors = np.sqrt(np.maximum(np.vecdot(gaps @ covariances.sample, gaps), 0)).tolist()
    for place in gaps[:, ~covariances.known].nonzero()[0].tolist():
        errors[place] = None
    return list(errors)


def _orders(assets: list[str], trades: Trades) -> list[list[Order] | None]:
    if trades.quantities is None:
        return [None] * len(trades.money)
    accounts, buys, places = np.nonzero(np.stack([trades.money < 0, trades.money > 0], axis=1))
    orders = list(
        map(
            Order,
            np.array(assets, dtype=object)[places].tolist(),
            np.array(["sell", "buy"], dtype=object)[buys].tolist(),
            np.abs(trades.quantities[accounts, places]).tolist(),
            np.abs(trades.money[accounts, places]).tolist(),
        )
    )
    ends = np.count_nonzero(trades.money, axis=1).cumsum().tolist()
    return [orders[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _add_outside(result: AccountTrades, outside: Outside) -> None:
    result.trades |= outside.trades
    result.held_outside = outside.kept
    if result.orders is not None:
        result.orders += [
            Order(name, "buy" if quantity > 0 else "sell", abs(quantity), abs(outside.trades[name]))
            for name, quantity in outside.quantities.items()
        ]
        result.orders.sort(key=lambda order: order.side == "buy")


def _failed(book: Book, number: int, fault: InputError) -> AccountTrades:
    account = book.accounts[number]
    return AccountTrades(
        name=account.name,
        weights={},
        trades={},
        turnover=0.0,
        cost=0.0,
        tracking_error=None,
        warnings=[],
        status="failed",
        error=AccountError(fault.code, book.detail(number, fault)),
        profile=account.profile,
        orders=[] if book.price_list else None,
    )
