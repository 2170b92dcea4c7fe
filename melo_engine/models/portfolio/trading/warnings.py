"""Where an account's rules gave way: for the account, and counted for the whole result."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from melo_engine.common.errors import quote_all
from melo_engine.models.portfolio.trading.binding import violations
from melo_engine.models.portfolio.trading.positions import Positions
from melo_engine.models.portfolio.trading.program import TURNOVER
from melo_engine.models.portfolio.trading.rebalancer import Trades
from melo_engine.models.portfolio.trading.result import AccountTrades
from melo_engine.models.portfolio.trading.solve import MOST_BREACH
from melo_engine.numerics.arrays import Floats, Mask
from melo_engine.results.warning_codes import ResultWarning

SUMMARIES = {
    "accounts_failed": "failed and have no trades; each one's `error` says why",
    "limit_conflict": "cannot keep all their limits; each one's `warnings` say which gave way",
    "cash_not_invested": "keep cash that their limits and restrictions leave no room to invest",
}


def warnings_by_account(
    positions: Positions, trades: Trades, turnovers: Floats
) -> defaultdict[int, list[ResultWarning]]:
    """`turnovers` are those that are reported, with any sales of outside holdings."""
    found = defaultdict(list)
    for accounts, amounts, code, message in _checks(positions, trades, turnovers):
        for account in accounts.nonzero()[0].tolist():
            found[account].append(ResultWarning(code, message.format(amounts[account])))
    return found


def account_warnings(accounts: Sequence[AccountTrades]) -> list[ResultWarning]:
    """For a caller who reads only the result's own warnings."""
    named = defaultdict(list)
    for number, account in enumerate(accounts):
        if account.error or account.warnings:
            codes = {warning.code for warning in account.warnings}
            for code in {"accounts_failed"} if account.error else codes:
                named[code].append(account.name or f"accounts[{number}]")
    return [
        ResultWarning(
            code, f"{len(names):,} of {len(accounts):,} accounts {what}: {quote_all(names)}."
        )
        for code, what in SUMMARIES.items()
        if (names := named[code])
    ]


def _checks(
    positions: Positions, trades: Trades, turnovers: Floats
) -> Iterator[tuple[Mask, Floats, str, str]]:
    """The accounts concerned, an amount for each, a code, and a message with a place for it."""
    mandates, conflict = trades.mandates, "limit_conflict"
    cap, invested = mandates.max_turnover, mandates.target.invested
    needed = np.abs(trades.unrounded - mandates.held).sum(axis=1)
    is_forced = needed > cap + MOST_BREACH
    yield (
        is_forced,
        needed,
        conflict,
        (
            "Bringing this account within the limits, with no cash left over or owed, takes a "
            f"turnover of at least {{:.6g}}, and trading.max_turnover is {cap:g}. The limits win: "
            "these trades turn over that least amount."
        ),
    )
    yield (
        ~is_forced & (turnovers > cap + MOST_BREACH),
        turnovers,
        conflict,
        (
            "Rounding to lots, paying the costs or selling outside holdings brings the turnover to "
            f"{{:.6g}}, and trading.{TURNOVER} is {cap:g}."
        ),
    )
    if not invested:
        kept = np.abs(trades.weights).sum(axis=1) * positions.values
        yield (
            kept > 0,
            kept,
            conflict,
            ("This account is to hold only cash, but its restrictions keep positions of {:,.6g}."),
        )
        return

    forced = violations(mandates, trades.unrounded)
    rounded = forced if trades.quantities is None else violations(mandates, trades.weights)
    for name, total in forced.items():
        is_broken = rounded[name] > MOST_BREACH
        yield (
            is_broken & (total > MOST_BREACH),
            rounded[name],
            conflict,
            (
                f"The account's restrictions, cash or own bounds leave no way to keep `{name}`. "
                "Its weights miss by {:.6g} in all."
            ),
        )
        yield (
            is_broken & (total <= MOST_BREACH),
            rounded[name],
            conflict,
            (f"Rounding to lots breaks `{name}`, by a weight of {{:.6g}} in all."),
        )
    surplus = (invested - trades.unrounded.sum(axis=1)) * positions.values
    least = MOST_BREACH * positions.values
    yield (
        surplus > least,
        surplus,
        "cash_not_invested",
        ("The account's limits and restrictions leave no room for {:,.6g}, which stays cash."),
    )
    # In `cash_flow` mode the cash weight is expected to drift.
    yield (
        (-surplus > least) & np.isnan(positions.flow),
        -surplus,
        conflict,
        (
            "This account's restrictions or lower bounds leave it {:,.6g} less cash than its "
            "profile's `cash_weight`."
        ),
    )
