"""What the portfolio model asks for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

from melo_engine.common.errors import InputError
from melo_engine.common.fields import (
    LONGEST_NAME,
    OR_INFINITE,
    Positive,
)
from melo_engine.common.options import Options
from melo_engine.data.returns.read import ReturnRoles, read_returns
from melo_engine.data.sample import Quotas, Sample
from melo_engine.data.table import Table, required
from melo_engine.models.portfolio.backtest.history import History
from melo_engine.models.portfolio.backtest.plan import Backtest, backtest_work, check_backtest
from melo_engine.models.portfolio.backtest.run import look_ahead_warning, run_backtest
from melo_engine.models.portfolio.constraints.feasible_set import Bounds, Group
from melo_engine.models.portfolio.constraints.requested import Constraints
from melo_engine.models.portfolio.fit import PortfolioFit
from melo_engine.models.portfolio.moments.black_litterman import BlackLitterman
from melo_engine.models.portfolio.moments.mean_shrinkage import MeanShrinkage
from melo_engine.models.portfolio.moments.posterior import (
    PortfolioPrior,
    Shrinkage,
)
from melo_engine.models.portfolio.moments.sample import Moments, read_moments
from melo_engine.models.portfolio.profiles.estimate import add_profiles_and_risk
from melo_engine.models.portfolio.profiles.fit import fit_profiles
from melo_engine.models.portfolio.profiles.histories import read_profile_samples
from melo_engine.models.portfolio.profiles.requested import Profile, naming_profile
from melo_engine.models.portfolio.profiles.work import profiles_work
from melo_engine.models.portfolio.result import PortfolioResult
from melo_engine.models.portfolio.risk.accounts import add_account_risk
from melo_engine.models.portfolio.risk.measures import Risk, risk_work
from melo_engine.models.portfolio.target.estimate import estimate_weights
from melo_engine.models.portfolio.target.fit import TargetSpecification, fit_target
from melo_engine.models.portfolio.target.work import (
    shrunk_correlation_work,
    target_work,
    views_work,
)
from melo_engine.models.portfolio.trading import (
    Account,
    Book,
    Orders,
    PriceList,
    TradeRule,
    Trading,
    account_warnings,
    rebalance,
    trading_work,
)
from melo_engine.models.portfolio.trading.accounts import AccountErrors, OutsideAssets
from melo_engine.models.steps import Specification
from melo_engine.numerics.work import Work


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
    """Shrinks the covariance, which allows more assets than periods. `correlation` keeps each
    asset's own volatility, and `ledoit_wolf` draws them all toward their average."""
    mean_shrinkage: MeanShrinkage | None = None
    """Shrinks the means toward the minimum-variance portfolio's. `hierarchical` goes further than
    `bayes_stein` where they differ by no more than noise. Not with `prior.mean`."""
    prior: PortfolioPrior | None = None
    """Your views on the mean and the covariance."""
    black_litterman: BlackLitterman | None = None
    """Replaces the sample's means with the market's and your views. Not with `mean_shrinkage` or
    `prior.mean`."""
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
    profiles: Mapping[str, Profile] | None = None
    """More portfolios from the same estimate, by name, for accounts to follow."""
    risk: Risk | None = None
    """Adds the risk of the weights and of each account, by the sample's own returns."""

    ORDER_FIELD: ClassVar[str] = "date_column"

    @cached_property
    def constraints(self) -> Constraints:
        needed = self.black_litterman.assets if self.black_litterman else frozenset()
        return Constraints(self.bounds, self.groups, self.max_gross_leverage, needed)

    @property
    def excluded_assets(self) -> frozenset[str]:
        return self.constraints.excluded_assets

    @property
    def named_profiles(self) -> dict[str, Profile]:
        return {str(name): profile for name, profile in (self.profiles or {}).items()}

    @property
    def follows_estimate(self) -> bool:
        """False where every profile has `target_weights`, and no account does without one."""
        return (
            not self.profiles
            or any(profile.target_weights is None for profile in self.profiles.values())
            or any(a.profile is None and a.mode != "liquidate" for a in self.accounts or ())
        )

    @property
    def current_prices(self) -> Mapping[str, float]:
        return {str(a): price for a, price in self.orders.prices.items()} if self.orders else {}

    @property
    def stand_in(self) -> str | None:
        return None if self.moments is None else "moments"

    def check(self, options: Options) -> None:
        super().check(options)
        for name, profile in self.named_profiles.items():
            if not 0 < len(name) <= LONGEST_NAME:
                message = f"The name of a profile has 1 to {LONGEST_NAME:,} characters."
                raise InputError("invalid_request", message)
            with naming_profile(name):
                profile.check()
        has_prior_mean = self.prior is not None and self.prior.mean is not None
        if self.black_litterman and (self.mean_shrinkage or has_prior_mean):
            raise InputError(
                "invalid_request",
                "`black_litterman` replaces the sample's means: use it, or `mean_shrinkage`, or "
                "`prior.mean`.",
            )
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
        quotas.enforce("max_views", self._n_views, "views")
        quotas.enforce("max_profiles", len(self.profiles or ()), "profiles")
        for profile in (self.profiles or {}).values():
            quotas.enforce("max_targets", len(profile.groups or ()), "groups in one profile")
        if self.trading and self.accounts is None and not self.backtest:
            raise InputError("invalid_request", "`trading` needs `accounts` or a `backtest`.")
        if self.moments is None:
            sample = read_returns(self, required(table))
            if self.profiles:
                sample.variants = read_profile_samples(
                    self.named_profiles, self, self.constraints, required(table), sample
                )
        elif self.backtest:
            raise InputError("invalid_request", "A `backtest` needs rows of data, not `moments`.")
        else:
            sample = read_moments(self.moments, self.assets, quotas)
        if self._n_views:
            cells = self._n_views**2 * self._n_assets(sample)
            quotas.enforce("max_cells", cells, "views times views times assets")
        positions = len(self.accounts or ()) * self._n_assets(sample)
        quotas.enforce("max_positions", positions, "accounts times assets")
        if self.accounts and (self.orders or self.outside_assets != "refuse"):
            listed = sum(len(each.holdings or each.shares or ()) for each in self.accounts)
            quotas.enforce("max_positions", listed, "holdings")
            quotas.enforce("max_positions", len(self.current_prices), "prices")
        return sample

    def work(self, sample: Sample, options: Options) -> Work:
        checks, stages = self._work_by_stage(sample, options)
        return Work(checks, sum(stages))

    def fit(self, sample: Sample, options: Options) -> PortfolioFit:
        specification = TargetSpecification(
            constraints=self.constraints,
            shrinkage=self.shrinkage,
            mean_shrinkage=self.mean_shrinkage,
            prior=self.prior,
            black_litterman=self.black_litterman,
            risk_free=self.risk_free_per_period,
            periods_per_year=self.periods_per_year,
            n_obs=self.moments.n_obs if self.moments else None,
            is_followed=self.follows_estimate,
        )
        target = fit_target(specification, sample, options)
        profiles = {}
        if self.profiles:
            profiles = fit_profiles(self.named_profiles, target, sample, options)
        fit, assets = PortfolioFit(target, None, None, profiles), target.universe.assets
        if self.accounts is None and not self.backtest:
            return fit
        has_outside, book = self.outside_assets != "refuse", None
        rule = TradeRule.of(self.trading, assets, self.periods_per_year, has_outside)
        target.warnings.extend(rule.warnings)
        if self.accounts is not None:
            book = Book.of(
                self.accounts,
                assets,
                {name: each.feasible_set for name, each in fit.targets.items()},
                rule,
                self.outside_assets,
                self.account_errors,
                PriceList.of(self.orders, assets) if self.orders else None,
            )
        if self.backtest:
            check_backtest(self.backtest, self._history(sample), target.posterior_of)
        return PortfolioFit(target, rule, book, profiles)

    def estimate(self, fit: PortfolioFit, sample: Sample, options: Options) -> PortfolioResult:
        target = fit.target
        if not (fit.rule or fit.profiles or self.risk):
            return estimate_weights(target, options)
        stages = self._work_by_stage(sample, options)[1] if options.progress else [1.0] * 4
        estimating, profiling, trading, backtesting = options.in_stages(stages)
        result = estimate_weights(target, estimating)
        allocations = {}
        if fit.profiles or self.risk:
            allocations = add_profiles_and_risk(result, target, fit.profiles, self.risk, profiling)
        if fit.rule is None:
            return result
        result.settings.trading = fit.rule.used
        if fit.book:
            targets = fit.followed(result, allocations)
            result.accounts = rebalance(fit.book, targets, self.periods_per_year, trading.report)
            if self.risk:
                add_account_risk(result.accounts, fit.targets, self.risk.level)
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
            result.warnings += warnings + ([look_ahead_warning()] if self.black_litterman else [])
        return result

    @property
    def _n_views(self) -> int:
        return len(self.black_litterman.views) if self.black_litterman else 0

    def _n_assets(self, sample: Sample) -> int:
        return len(sample.names) - isinstance(self.risk_free_per_period, str)

    def _history(self, sample: Sample) -> History:
        return History.of(sample, self.risk_free_per_period, self.excluded_assets)

    def _work_by_stage(self, sample: Sample, options: Options) -> tuple[float, list[float]]:
        """Of the checks; then of the target, the profiles, the trades and the backtest."""
        size, constraints, trades, backtest = self._n_assets(sample), self.constraints, 0.0, 0.0
        if self.accounts:
            has_groups = bool(self.groups) or any(p.groups for p in self.named_profiles.values())
            has_sums = has_groups or self.max_gross_leverage not in (None, 1)
            trades = trading_work(self.accounts, size, self.trading, self.orders, has_sums)
            trades += risk_work(len(self.accounts), sample.n_rows, size) if self.risk else 0
        if self.backtest:
            has_rule = self.trading is not None
            backtest = backtest_work(self.backtest, sample.n_rows, size, constraints, has_rule)
        target = target_work(sample.n_rows, len(sample.names), constraints, options)
        estimating, profiles = target.rest, Work(0.0, 0.0)
        if self.black_litterman:
            estimating += views_work(size, self._n_views)
        if self.shrinkage == "correlation":
            estimating += shrunk_correlation_work(size)
        if self.profiles or self.risk:
            has_risk = self.risk is not None
            profiles = profiles_work(
                self.named_profiles, constraints, has_risk, sample.n_rows, size
            )
        return target.checks + profiles.checks, [estimating, profiles.rest, trades, backtest]
