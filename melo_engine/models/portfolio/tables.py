"""The profiles, risk, trades and backtest, as `print` and the command line show them."""

from collections.abc import Mapping, Sequence

from melo_engine.models.portfolio.backtest.result import BacktestResult
from melo_engine.models.portfolio.profiles.result import ProfileResult
from melo_engine.models.portfolio.risk.result import TargetRisk
from melo_engine.models.portfolio.trading.result import AccountTrades
from melo_engine.results.display import ABSENT, ShownColumn, ShownTable

MOST_ACCOUNTS = 20


def profile_tables(profiles: Mapping[str, ProfileResult]) -> list[ShownTable]:
    if not profiles:
        return []
    assets = list(map(str, next(iter(profiles.values())).weights))
    columns = [ShownColumn("asset", [*assets, "(cash)", "(expected return)"], is_numeric=False)]
    for name, profile in profiles.items():
        weights = [f"{weight:z.4f}" for weight in (*profile.weights.values(), profile.cash_weight)]
        columns.append(ShownColumn(str(name), [*weights, f"{profile.expected_return:z.2%}"]))
    return [ShownTable("The profiles' weights", columns)]


def risk_tables(
    own: TargetRisk | None, profiles: Mapping[str, ProfileResult], is_annualised: bool
) -> list[ShownTable]:
    rows = [("(weights)", own)] if own else []
    rows += [(str(name), profile.risk) for name, profile in profiles.items()]
    if not rows:
        return []
    headings = {
        "volatility": "volatility",
        "cross_validated_volatility": "cross-validated",
        "value_at_risk": "value at risk",
        "expected_shortfall": "expected shortfall",
        "max_drawdown": "max. drawdown",
    }
    columns = [ShownColumn("portfolio", [name for name, _ in rows], is_numeric=False)]
    for field, heading in headings.items():
        values = (getattr(risk, field) for _, risk in rows)
        columns.append(ShownColumn(heading, [ABSENT if v is None else f"{v:.2%}" for v in values]))
    title = (
        f"Risk: volatility per {'year' if is_annualised else 'period'}, and one period's losses at "
        f"the {rows[0][1].level * 100:g}% level"
    )
    return [ShownTable(title, columns)]


def account_tables(accounts: Sequence[AccountTrades]) -> list[ShownTable]:
    tables = []
    for place, account in enumerate(accounts[:MOST_ACCOUNTS], start=1):
        tables.append(_account_table(place, account))
        tables += [ShownTable(f"{each.code}: {each.message}", []) for each in account.warnings]
    if len(accounts) > MOST_ACCOUNTS:
        title = f"Only the first {MOST_ACCOUNTS} of {len(accounts):,} accounts are shown."
        tables.append(ShownTable(title, []))
    return tables


def _account_table(place: int, account: AccountTrades) -> ShownTable:
    title = f"Account {account.name or place}"
    if account.profile is not None:
        title += f" ({account.profile})"
    if account.error:
        return ShownTable(f"{title} failed: {account.error.detail}", [])
    title += f": turnover {account.turnover:.1%}, cost {account.cost:,.2f}"
    if account.tracking_error is not None:
        title += f", tracking error {account.tracking_error:.2%}"
    if account.risk:
        title += f", volatility {account.risk.volatility:.2%}"
    if account.cash_after is not None:
        title += f", cash after {account.cash_after:z,.2f}"
    if account.binding:
        title += f"; held back by {', '.join(account.binding)}"
    assets, trades = list(account.trades), account.trades.values()
    columns = [ShownColumn("asset", list(map(str, assets)), is_numeric=False)]
    if account.orders is not None:
        orders = {o.asset: f"{o.side} {o.quantity:,.12g}" for o in account.orders}
        columns.append(ShownColumn("order", [orders.get(asset, ABSENT) for asset in assets]))
    columns.append(ShownColumn("trade", [f"{money:+,.2f}" if money else "0" for money in trades]))
    for heading, weights in (("before", account.weights_before), ("after", account.weights)):
        if weights:
            cells = [f"{weights[asset]:z.4f}" if asset in weights else ABSENT for asset in assets]
            columns.append(ShownColumn(f"weight {heading}", cells))
    return ShownTable(title, columns)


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
