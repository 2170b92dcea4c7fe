"""The function that Python callers use, which takes arrays and moments besides frames."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from melo_engine.common.deprecated import is_blank, warn_deprecated
from melo_engine.common.errors import InputError
from melo_engine.common.options import Options
from melo_engine.data.cells.column import Reading
from melo_engine.data.frames import table_of, table_of_matrix
from melo_engine.data.returns.read import DataKind
from melo_engine.data.returns.two_levels import is_closing_price, pairs_of
from melo_engine.data.table import Table
from melo_engine.models.library import Keywords, checked, estimate, reading_of
from melo_engine.models.portfolio.backtest.plan import Backtest
from melo_engine.models.portfolio.constraints.feasible_set import Bounds, Group
from melo_engine.models.portfolio.moments.black_litterman import BlackLitterman
from melo_engine.models.portfolio.moments.mean_shrinkage import MeanShrinkage
from melo_engine.models.portfolio.moments.posterior import PortfolioPrior, Shrinkage
from melo_engine.models.portfolio.moments.sample import Moments, asset_names
from melo_engine.models.portfolio.profiles.requested import Profile
from melo_engine.models.portfolio.result import PortfolioResult
from melo_engine.models.portfolio.risk.measures import Risk
from melo_engine.models.portfolio.specification import Portfolio
from melo_engine.models.portfolio.trading.accounts import Account, AccountErrors, OutsideAssets
from melo_engine.models.portfolio.trading.orders import Orders
from melo_engine.models.portfolio.trading.rule import Trading
from melo_engine.numerics.arrays import number_array


def estimate_portfolio(
    returns: Any,
    *,
    assets: Sequence[str] | None = None,
    data_kind: DataKind = "returns",
    date_column: str | None = None,
    asset_column: str | None = None,
    value_column: str | None = None,
    risk_free_per_period: ArrayLike | str = 0.0,
    periods_per_year: float | None = None,
    bounds: Bounds | Mapping[str, Any] | None = None,
    groups: Sequence[Group | Mapping[str, Any]] = (),
    max_gross_leverage: float | None = None,
    shrinkage: Shrinkage | None = None,
    mean_shrinkage: MeanShrinkage | None = None,
    prior: PortfolioPrior | Mapping[str, Any] | None = None,
    trading: Trading | Mapping[str, Any] | None = None,
    accounts: Sequence[Account | Mapping[str, Any]] | None = None,
    orders: Orders | Mapping[str, Any] | None = None,
    outside_assets: OutsideAssets = "refuse",
    account_errors: AccountErrors = "refuse",
    backtest: Backtest | Mapping[str, Any] | None = None,
    profiles: Mapping[str, Profile | Mapping[str, Any]] | None = None,
    risk: Risk | Mapping[str, Any] | None = None,
    black_litterman: BlackLitterman | Mapping[str, Any] | None = None,
    options: Options | None = None,
    **keywords: Unpack[Keywords],
) -> PortfolioResult:
    """Fully invested weights that aim at the highest Sharpe ratio.

    With the mean μ̂ and the centred cross-product S of T excess returns, u = S⁻¹1 and v = S⁻¹μ̂:

        ω* ∝ T·(1′v)·v + (μ̂′v + 1/T)·u

    which blends the plug-in tangency portfolio with the minimum-variance one. Under limits, each
    S⁻¹z becomes a quadratic program. The robust sets are Britten-Jones's (1999).

    Args:
        returns: A pandas, polars or Arrow frame, a dict of columns, an array with a row for each
            period, or `Moments`. Prices are put in the order of a date index.
        assets: The columns to use; by default all that have no other role. For an array or
            moments, or a frame that has other names, a name for each column.
        data_kind: Simple `returns` as fractions, `log_returns`, `percent_returns` or `prices`.
        date_column: Puts the rows in order.
        asset_column: In a long table, the column that names each row's asset.
        value_column: A long table's values, or the block to use of columns with two levels.
        risk_free_per_period: A number, a column's name, or a number for each row.
        periods_per_year: Annualises the diagnostics, and sharpens the checks on units.
        bounds: Limits on each weight. Long-only is `Bounds(lower=0)`.
        groups: Limits on sums of weights.
        max_gross_leverage: The most that the absolute weights may sum to.
        shrinkage: `ledoit_wolf` or `correlation`, either of which allows more assets than periods.
        mean_shrinkage: `hierarchical` or `bayes_stein` (Jorion, 1986) shrinks the means.
        prior: Your views on the mean and the covariance.
        trading: Costs and a cap on turnover, for `accounts` and `backtest`.
        accounts: Holdings and mandates, which the result gives the trades of.
        orders: Prices and lots, which turn the trades into orders.
        outside_assets: Whether to `refuse`, `sell` or `hold` holdings that are not assets.
        account_errors: With `report`, a faulty account fails alone.
        backtest: Walks forward through the data with these settings.
        profiles: More portfolios, by name: your own weights, a target volatility, or other limits.
        risk: Adds the risk of the weights and of each account. `{}` asks for the 95% level.
        black_litterman: Means from the market's weights and your views, in place of the sample's.
        options: The method, the kind of standard error and the sampler's settings.
        **keywords: `missing` (here `error` by default), `cluster` and the others of `Keywords`.

    Example:
        >>> returns = np.random.default_rng(0).normal([0.02, 0.02, -0.01], 0.04, size=(6000, 3))
        >>> result = estimate_portfolio(returns, assets=["A", "B", "C"], bounds=Bounds(lower=0))
        >>> {asset: round(weight, 1) for asset, weight in result.weights.items()}
        {'A': 0.5, 'B': 0.5, 'C': 0.0}
    """
    arguments = dict(locals())
    labels = list(assets) if isinstance(assets, Iterator) else assets
    if isinstance(returns, Moments) and returns.assets is not None and is_blank(labels):
        warn_deprecated("The moments name their assets. Leave `assets` out: it has no effect.")
        labels = None
    names = None if labels is None else checked(Portfolio, assets=labels)["assets"]
    table = moments = None
    if isinstance(returns, Moments):
        moments = returns if returns.assets is not None else replace(returns, assets=names)
    else:
        reading = reading_of(keywords)
        if asset_column is None and value_column is None:
            table, names = _table(returns, names, reading)
        else:
            table = table_of(returns, reading)
        if data_kind == "prices" and date_column is None:
            date_column = table.dated_index()
    rate = risk_free_per_period
    if not isinstance(rate, str | float | bool | Mapping | None):
        rate = _rate(rate, table)
    arguments |= {"assets": names, "date_column": date_column, "risk_free_per_period": rate}
    result = estimate(Portfolio, table, arguments, moments=moments)
    _restore_labels(result, getattr(returns, "columns", ()) if labels is None else labels)
    return result


def _table(data: Any, assets: list[str] | None, reading: Reading) -> tuple[Table, list[str] | None]:
    """The table, and the columns in it that are assets."""
    if hasattr(data, "keys") or hasattr(type(data), "columns"):
        table = table_of(data, reading)
        own = [name for name in table.names if name not in table.index_names]
        has_prices = any(is_closing_price(name) for pair in pairs_of(table) or () for name in pair)
        if assets is None or has_prices or not _are_new_names(assets, own):
            return table, assets
        data = np.asarray(data) if len(set(own)) < len(own) else table.matrix(own)
    matrix = number_array(data, "The table of returns")
    if matrix.ndim != 2:
        raise InputError(
            "ragged_columns", "Returns need a row for each period and a column for each asset."
        )
    names = asset_names(assets, matrix.shape[1])
    return table_of_matrix(matrix, names, reading), names


def _are_new_names(assets: list[str], columns: list[str]) -> bool:
    """One for each column, none of which is the name of a column in another place."""
    known = set(columns)
    return (
        len(assets) == len(columns)
        and assets != columns
        and all(new == old or new not in known for new, old in zip(assets, columns, strict=True))
    )


def _rate(given: ArrayLike, table: Table | None) -> float | str:
    rate = number_array(given, "The risk-free rate")
    if not rate.ndim:
        return float(rate)
    if table is None or rate.ndim > 1:
        raise InputError(
            "invalid_request", "The risk-free rate is one number, or one for each row of data."
        )
    return table.add_column("risk_free_per_period", rate)


def _restore_labels(result: PortfolioResult, labels: Sequence[Any]) -> None:
    """Names are text inside the engine, but a frame's columns may be numbers or tuples."""
    odd: dict[str, Any] = {
        str(label): label for label in labels if isinstance(label, int | np.integer | tuple)
    }
    if odd:
        found = result.diagnostics
        for entry in result.estimates:
            entry.name = odd.get(entry.name, entry.name)
        found.at_bound = [odd.get(name, name) for name in found.at_bound]
        by_asset = [result.weights, found.minimum_variance_weights, found.expected_returns or {}]
        by_asset += [result.risk.contributions] if result.risk else []
        for profile in (result.profiles or {}).values():
            by_asset += [profile.weights, profile.risk.contributions]
        for account in result.accounts or ():
            by_asset += [account.weights, account.trades, account.weights_before or {}]
            for order in account.orders or ():
                order.asset = odd.get(order.asset, order.asset)
        for weights in by_asset:
            for name in list(weights):
                weights[odd.get(name, name)] = weights.pop(name)
