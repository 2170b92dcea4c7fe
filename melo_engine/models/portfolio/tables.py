"""The trades and the backtest, as `print` and the command line show them."""

from collections.abc import Sequence

from melo_engine.models.portfolio.backtest.result import BacktestResult
from melo_engine.models.portfolio.trading.rebalance import AccountTrades
from melo_engine.results.display import ABSENT, ShownColumn, ShownTable

MOST_ACCOUNTS = 20


def account_tables(accounts: Sequence[AccountTrades]) -> list[ShownTable]:
    tables = []
    for place, account in enumerate(accounts[:MOST_ACCOUNTS], start=1):
        title = (
            f"Account {account.name or place}: turnover {account.turnover:.1%}, cost "
            f"{account.cost:,.2f}, tracking error {account.tracking_error:.2%}"
        )
        columns = [
            ShownColumn("asset", list(map(str, account.trades)), is_numeric=False),
            ShownColumn(
                "trade", [f"{money:+,.2f}" if money else "0" for money in account.trades.values()]
            ),
            ShownColumn("weight after", [f"{weight:z.4f}" for weight in account.weights.values()]),
        ]
        tables.append(ShownTable(title, columns))
    if len(accounts) > MOST_ACCOUNTS:
        title = f"Only the first {MOST_ACCOUNTS} of {len(accounts):,} accounts are shown."
        tables.append(ShownTable(title, []))
    return tables


def backtest_table(backtest: BacktestResult) -> ShownTable:
    headings = {
        "sharpe_ratio": "Sharpe",
        "net_sharpe_ratio": "net Sharpe",
        "net_sharpe_ratio_std_error": "std. error",
        "gap_to_melo": "gap to MELO",
        "gap_to_melo_std_error": "std. error",
        "volatility": "volatility",
        "turnover": "turnover",
        "max_drawdown": "max. drawdown",
    }
    columns = [ShownColumn("strategy", list(backtest.strategies), is_numeric=False)]
    for name, heading in headings.items():
        values = (getattr(strategy, name) for strategy in backtest.strategies.values())
        columns.append(ShownColumn(heading, [ABSENT if v is None else f"{v:.3f}" for v in values]))
    title = (
        f"Backtest over {backtest.n_periods:,} periods, per "
        f"{'year' if backtest.annualised else 'period'}; {backtest.windows_without_plug_in:,} of "
        f"{backtest.n_windows:,} windows had no plug-in"
    )
    return ShownTable(title, columns)
