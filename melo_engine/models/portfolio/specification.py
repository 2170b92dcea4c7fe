"""What the portfolio model asks for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.common.fields import (
    OR_INFINITE,
    Positive,
)
from melo_engine.common.options import Options
from melo_engine.data.returns.read import ReturnRoles, read_returns
from melo_engine.data.sample import Limits, Sample
from melo_engine.data.table import Table, required
from melo_engine.inference.covariance import covariance_of
from melo_engine.models.portfolio.account_warnings import account_warnings
from melo_engine.models.portfolio.backtest.history import History, PosteriorOf
from melo_engine.models.portfolio.backtest.plan import Backtest, backtest_work, check_backtest
from melo_engine.models.portfolio.backtest.run import run_backtest
from melo_engine.models.portfolio.estimate import PortfolioFit, estimate_weights
from melo_engine.models.portfolio.exclusion import Universe, excluded_assets
from melo_engine.models.portfolio.feasible_set import Bounds, FeasibleSet, Group
from melo_engine.models.portfolio.moments import Moments, read_moments, summarise
from melo_engine.models.portfolio.plausibility import implausible, implausible_bounds
from melo_engine.models.portfolio.posterior import (
    MeanShrinkage,
    PortfolioPrior,
    Shrinkage,
    form_posterior,
    investable_prior,
)
from melo_engine.models.portfolio.result import PortfolioResult
from melo_engine.models.portfolio.trading.accounts import Account, Holdings
from melo_engine.models.portfolio.trading.rebalance import rebalance
from melo_engine.models.portfolio.trading.rule import TradeRule, Trading
from melo_engine.models.portfolio.trading.solve import trading_work
from melo_engine.models.portfolio.warnings import leverage_warnings, short_position_warnings
from melo_engine.models.portfolio.work import program_work, target_work
from melo_engine.models.steps import Specification
from melo_engine.numerics.work import Work


@dataclass(frozen=True)
class Checked:
    target: PortfolioFit
    rule: TradeRule | None
    """None with neither accounts nor a backtest."""
    holdings: Holdings | None


@dataclass(frozen=True, kw_only=True)
class Portfolio(ReturnRoles, Specification[Checked, PortfolioResult]):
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
    backtest: Backtest | None = None
    """Adds how these settings would have done, beside three other strategies."""

    ORDER_FIELD: ClassVar[str] = "date_column"

    @property
    def has_limits(self) -> bool:
        return bool(self.bounds or self.groups) or self.max_gross_leverage is not None

    @property
    def excluded_assets(self) -> frozenset[str]:
        return excluded_assets(self.bounds, self.groups, self.max_gross_leverage)

    @property
    def stand_in(self) -> str | None:
        return None if self.moments is None else "moments"

    def check(self, options: Options) -> None:
        super().check(options)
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

    def read(self, table: Table | None, options: Options, limits: Limits) -> Sample:
        for role in ("categorical", "weights", "absorb"):
            self.refuse(role, "is for regression models; a portfolio's periods all count alike.")
        self.refuse("time_column", "is for regression models; a portfolio has `date_column`.")
        self.refuse("panel_column", "is for regression models; a portfolio has `asset_column`.")
        limits.enforce("max_targets", len(self.groups), "groups")
        limits.enforce("max_accounts", len(self.accounts or ()), "accounts")
        if self.trading and self.accounts is None and not self.backtest:
            raise InputError("invalid_request", "`trading` needs `accounts` or a `backtest`.")
        if self.moments is None:
            sample = read_returns(self, required(table))
        elif self.backtest:
            raise InputError("invalid_request", "A `backtest` needs rows of data, not `moments`.")
        else:
            sample = read_moments(self.moments, self.assets, limits)
        positions = len(self.accounts or ()) * self._n_assets(sample)
        limits.enforce("max_positions", positions, "accounts times assets")
        return sample

    def work(self, sample: Sample, options: Options) -> Work:
        target = self._target_work(sample, options)
        return Work(target.checks, target.rest + sum(self._further_work(sample)))

    def _n_assets(self, sample: Sample) -> int:
        return len(sample.names) - isinstance(self.risk_free_per_period, str)

    def _further_work(self, sample: Sample) -> tuple[float, float]:
        """Of the trades, and of the backtest."""
        size, trades, walk = self._n_assets(sample), 0.0, 0.0
        if self.accounts:
            trades = trading_work(len(self.accounts), size, self.trading, self.has_limits)
        if self.backtest:
            has_programs = self.has_limits or self.trading is not None
            walk = backtest_work(self.backtest, sample.n_rows, size, has_programs)
        return trades, walk

    def _target_work(self, sample: Sample, options: Options) -> Work:
        size, program = len(sample.names), None
        if self.has_limits:
            program = program_work(size, self.bounds, self.groups, self.max_gross_leverage)
        return target_work(sample.n_rows, size, len(self.groups), program, options)

    def fit(self, sample: Sample, options: Options) -> Checked:
        universe = Universe.of(sample.names[: self._n_assets(sample)], self.excluded_assets)
        investable = universe.investable_sample(sample, of_moments=self.moments is not None)
        n_obs = self.moments.n_obs if self.moments else None
        moments = summarise(investable, self.risk_free_per_period, n_obs)
        if moments.history is not None:
            # Of histories that start at different dates, only the shared periods have influences.
            shared = np.asarray(investable.values)[:, -moments.n_periods :]
            investable = replace(investable, values=shared)
        covariance = covariance_of(investable, options)
        posterior_of = self._posterior_of(universe)
        posterior, limits = posterior_of(moments), None
        if self.has_limits:
            limits = FeasibleSet.of(
                universe.assets, self.bounds or Bounds(), self.groups, self.max_gross_leverage
            )
        warnings = implausible(posterior.unshrunk or posterior, self.periods_per_year)
        warnings += implausible_bounds(self.bounds, self.groups)
        warnings += leverage_warnings(self.max_gross_leverage)
        rule = holdings = None
        if self.accounts is not None or self.backtest:
            rule = TradeRule.of(self.trading, universe.assets, self.periods_per_year)
            warnings += rule.warnings
        if self.accounts is not None:
            holdings = Holdings.of(self.accounts, universe.assets)
        if self.backtest:
            check_backtest(self.backtest, self._history(sample), posterior_of)
        target = PortfolioFit(posterior, covariance, universe, limits, warnings)
        return Checked(target, rule, holdings)

    def _posterior_of(self, universe: Universe) -> PosteriorOf:
        prior = investable_prior(self.prior, universe)
        return lambda moments: form_posterior(moments, self.shrinkage, prior, self.mean_shrinkage)

    def _history(self, sample: Sample) -> History:
        return History.of(sample, self.risk_free_per_period, self.excluded_assets)

    def _target(self, fit: PortfolioFit, options: Options) -> PortfolioResult:
        result = estimate_weights(fit, self.periods_per_year, options)
        result.warnings += short_position_warnings(
            result.weights, self.bounds, self.max_gross_leverage, self.excluded_assets
        )
        return result

    def estimate(self, fit: Checked, sample: Sample, options: Options) -> PortfolioResult:
        target, per_year = fit.target, self.periods_per_year
        if fit.rule is None:
            return self._target(target, options)
        first, trading, walking = options.in_stages(
            [self._target_work(sample, options).rest, *self._further_work(sample)]
        )
        result = self._target(target, first)
        if fit.holdings:
            result.accounts = rebalance(
                fit.holdings,
                fit.rule,
                list(result.weights),
                np.array(list(result.weights.values())),
                target.universe.padded_covariance(target.posterior.scatter / target.posterior.nu),
                target.limits,
                per_year,
                trading.report,
            )
            result.warnings += account_warnings(result.accounts)
        if self.backtest:
            result.backtest, warnings = run_backtest(
                self.backtest,
                self._history(sample),
                self._posterior_of(target.universe),
                target.limits,
                fit.rule,
                per_year,
                walking.report,
            )
            result.warnings += warnings
        return result
