"""What the portfolio model asks for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.common.fields import (
    OR_INFINITE,
    Positive,
)
from melo_engine.common.options import Options
from melo_engine.data.returns.read import ReturnRoles, read_returns
from melo_engine.data.sample import Quotas, Sample
from melo_engine.data.table import Table, required
from melo_engine.models.portfolio.backtest.history import History
from melo_engine.models.portfolio.backtest.plan import Backtest, backtest_work, check_backtest
from melo_engine.models.portfolio.backtest.run import run_backtest
from melo_engine.models.portfolio.constraints.feasible_set import Bounds, Group
from melo_engine.models.portfolio.constraints.requested import Constraints
from melo_engine.models.portfolio.moments.posterior import (
    MeanShrinkage,
    PortfolioPrior,
    Shrinkage,
)
from melo_engine.models.portfolio.moments.sample import Moments, read_moments
from melo_engine.models.portfolio.result import PortfolioResult
from melo_engine.models.portfolio.target.estimate import estimate_weights
from melo_engine.models.portfolio.target.fit import TargetFit, TargetSpecification, fit_target
from melo_engine.models.portfolio.target.work import target_work
from melo_engine.models.portfolio.trading import (
    Account,
    Book,
    Covariances,
    Orders,
    PriceList,
    TargetPortfolio,
    TradeRule,
    Trading,
    account_warnings,
    rebalance,
    trading_work,
)
from melo_engine.models.portfolio.trading.accounts import AccountErrors, OutsideAssets
from melo_engine.models.steps import Specification
from melo_engine.numerics.work import Work


@dataclass(frozen=True)
class PortfolioFit:
    target: TargetFit
    rule: TradeRule | None
    """None with neither accounts nor a backtest."""
    book: Book | None


@dataclass(frozen=True, kw_only=True)
class Portfolio(ReturnRoles, Specification[PortfolioFit, PortfolioResult]):
    moments: Moments | None = None
    """A summary in place of `data`."""
    bounds: Bounds | None = None
    """Limits on each weight."""
    groups: Sequence[Group] = ()
    """Limits on sums of weights."""
    max_gross_leverage: Annotated[Positive, OR_INFINITE] | None = None
    """The most that the absolute weights may sum to; 1 is long-only."""
    shrinkage: Shrinkage | None = None
    """Shrinks the covariance, which allows more assets than periods."""
    mean_shrinkage: MeanShrinkage | None = None
    """Shrinks the means toward the minimum-variance portfolio's. Not with `prior.mean`."""
    prior: PortfolioPrior | None = None
    """Your views on the mean and the covariance."""
    trading: Trading | None = None
    """Costs and a cap on turnover. Without it, accounts trade all the way to the weights."""
    accounts: Sequence[Account] | None = None
    """Adds each account's trades toward the weights."""
    orders: Orders | None = None
    """Turns the accounts' trades into orders in lots, which leave cash to pay their costs."""
    outside_assets: OutsideAssets = "refuse"
    """For holdings that are not among the assets. Sold, they are cash; held, they are no part of
    the account's weights."""
    account_errors: AccountErrors = "refuse"
    """With `report`, a faulty account fails alone, and the others get their trades."""
    backtest: Backtest | None = None
    """Adds how these settings would have done, beside three other strategies."""

    ORDER_FIELD: ClassVar[str] = "date_column"

    @property
    def constraints(self) -> Constraints:
        return Constraints(self.bounds, self.groups, self.max_gross_leverage)

    @property
    def excluded_assets(self) -> frozenset[str]:
        return self.constraints.excluded_assets

    @property
    def current_prices(self) -> Mapping[str, float]:
        return {str(a): price for a, price in self.orders.prices.items()} if self.orders else {}

    @property
    def stand_in(self) -> str | None:
        return None if self.moments is None else "moments"

    def check(self, options: Options) -> None:
        super().check(options)
        if self.orders and self.accounts is None:
            raise InputError("invalid_request", "`orders` needs `accounts`.")
        if self.moments is not None and self.data_kind != "returns":
            raise InputError(
                "invalid_request",
                "`data_kind` does not go with `moments`, which are those of simple returns.",
            )
        if self.moments is not None and self.rate_column is not None:
            raise InputError(
                "invalid_request", "With `moments`, `risk_free_per_period` is a number."
            )

    def needless_fields(self, options: Options) -> Iterator[str]:
        yield from super().needless_fields(options)
        for name in ("date_column", "asset_column", "value_column") if self.moments else ():
            if getattr(self, name) is not None:
                yield f"`{name}` does not go with `moments`."
        if not all(group.assets for group in self.groups):
            yield "One of `groups` has no assets."

    def read(self, table: Table | None, options: Options, quotas: Quotas) -> Sample:
        for role in ("categorical", "weights", "absorb"):
            self.refuse(role, "is for regression models; a portfolio's periods all count alike.")
        self.refuse("time_column", "is for regression models; a portfolio has `date_column`.")
        self.refuse("panel_column", "is for regression models; a portfolio has `asset_column`.")
        quotas.enforce("max_targets", len(self.groups), "groups")
        quotas.enforce("max_accounts", len(self.accounts or ()), "accounts")
        if self.trading and self.accounts is None and not self.backtest:
            raise InputError("invalid_request", "`trading` needs `accounts` or a `backtest`.")
        if self.moments is None:
            sample = read_returns(self, required(table))
        elif self.backtest:
            raise InputError("invalid_request", "A `backtest` needs rows of data, not `moments`.")
        else:
            sample = read_moments(self.moments, self.assets, quotas)
        positions = len(self.accounts or ()) * self._n_assets(sample)
        quotas.enforce("max_positions", positions, "accounts times assets")
        if self.accounts and (self.orders or self.outside_assets != "refuse"):
            listed = sum(len(each.holdings or each.shares or ()) for each in self.accounts)
            quotas.enforce("max_positions", listed, "holdings")
            quotas.enforce("max_positions", len(self.current_prices), "prices")
        return sample

    def work(self, sample: Sample, options: Options) -> Work:
        target, trades, backtest = self._work_by_stage(sample, options)
        return Work(target.checks, target.rest + (trades + backtest))

    def fit(self, sample: Sample, options: Options) -> PortfolioFit:
        specification = TargetSpecification(
            constraints=self.constraints,
            shrinkage=self.shrinkage,
            mean_shrinkage=self.mean_shrinkage,
            prior=self.prior,
            risk_free=self.risk_free_per_period,
            periods_per_year=self.periods_per_year,
            n_obs=self.moments.n_obs if self.moments else None,
        )
        target = fit_target(specification, sample, options)
        assets, rule, book = target.universe.assets, None, None
        if self.accounts is not None or self.backtest:
            has_outside = self.outside_assets != "refuse"
            rule = TradeRule.of(self.trading, assets, self.periods_per_year, has_outside)
            target.warnings.extend(rule.warnings)
        if rule and self.accounts is not None:
            book = Book.of(
                self.accounts,
                assets,
                {None: target.feasible_set},
                rule,
                self.outside_assets,
                self.account_errors,
                PriceList.of(self.orders, assets) if self.orders else None,
            )
        if self.backtest:
            check_backtest(self.backtest, self._history(sample), target.posterior_of)
        return PortfolioFit(target, rule, book)

    def estimate(self, fit: PortfolioFit, sample: Sample, options: Options) -> PortfolioResult:
        target = fit.target
        if fit.rule is None:
            return estimate_weights(target, options)
        first, *later = self._work_by_stage(sample, options)
        estimating, trading, backtesting = options.in_stages([first.rest, *later])
        result = estimate_weights(target, estimating)
        result.settings.trading = fit.rule.used
        if fit.book:
            weights = np.array(list(result.weights.values()))
            followed = TargetPortfolio(weights, target.feasible_set), Covariances.of(target)
            result.accounts = rebalance(
                fit.book, {None: followed}, self.periods_per_year, trading.report
            )
            result.warnings += account_warnings(result.accounts)
        if self.backtest:
            result.backtest, warnings = run_backtest(
                self.backtest,
                self._history(sample),
                target.posterior_of,
                target.feasible_set,
                fit.rule,
                self.periods_per_year,
                backtesting.report,
            )
            result.warnings += warnings
        return result

    def _n_assets(self, sample: Sample) -> int:
        return len(sample.names) - isinstance(self.risk_free_per_period, str)

    def _history(self, sample: Sample) -> History:
        return History.of(sample, self.risk_free_per_period, self.excluded_assets)

    def _work_by_stage(self, sample: Sample, options: Options) -> tuple[Work, float, float]:
        """Of the target, the trades and the backtest."""
        size, constraints, trades, backtest = self._n_assets(sample), self.constraints, 0.0, 0.0
        if self.accounts:
            has_sums = bool(self.groups) or self.max_gross_leverage not in (None, 1)
            trades = trading_work(self.accounts, size, self.trading, self.orders, has_sums)
        if self.backtest:
            has_programs = constraints.are_given or self.trading is not None
            backtest = backtest_work(self.backtest, sample.n_rows, size, has_programs)
        return target_work(sample.n_rows, len(sample.names), constraints, options), trades, backtest
