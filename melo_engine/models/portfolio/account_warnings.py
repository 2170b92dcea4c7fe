"""What concerns single accounts, for a caller who reads only the result's own warnings."""

from collections.abc import Sequence

from melo_engine.common.errors import quote_all
from melo_engine.models.portfolio.trading.rebalance import AccountTrades
from melo_engine.results.warning_codes import ResultWarning


def account_warnings(accounts: Sequence[AccountTrades]) -> list[ResultWarning]:
    conflicted = [
        account.name or f"accounts[{number}]"
        for number, account in enumerate(accounts)
        if any(warning.code == "limit_conflict" for warning in account.warnings)
    ]
    if not conflicted:
        return []
    message = (
        f"{len(conflicted):,} of {len(accounts):,} accounts trade more than trading.max_turnover, "
        f"to invest their cash or come within the limits: {quote_all(conflicted)}."
    )
    return [ResultWarning("limit_conflict", message)]
