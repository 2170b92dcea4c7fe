"""What the portfolio model asks for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.common.options import Options
from melo_engine.common.parts import part
from melo_engine.data.returns.read import ReturnRoles, read_returns
from melo_engine.data.sample import Limits, Sample
from melo_engine.data.table import Table, required
from melo_engine.inference.covariance import covariance_of, covariance_work
from melo_engine.models.portfolio.account_warnings import account_warnings
from melo_engine.models.portfolio.backtest.plan import Backtest, backtest_work, check_backtest
from melo_engine.models.portfolio.backtest.run import run_backtest
from melo_engine.models.portfolio.estimate import PortfolioFit, estimate_weights
from melo_engine.models.portfolio.feasible_set import Bounds, FeasibleSet, Group
from melo_engine.models.portfolio.limited_draws import limited_draw_count
from melo_engine.models.portfolio.moments import Moments, SampleMoments, read_moments, summarise
from melo_engine.models.portfolio.plausibility import implausible, implausible_bounds
from melo_engine.models.portfolio.posterior import (
    MeanShrinkage,
    PortfolioPrior,
    Posterior,
    Shrinkage,
    form_posterior,
)
from melo_engine.models.portfolio.result import PortfolioResult
from melo_engine.models.portfolio.trading.accounts import Account, Holdings
from melo_engine.models.portfolio.trading.rebalance import rebalance
from melo_engine.models.portfolio.trading.rule import TradeRule, Trading
from melo_engine.models.portfolio.trading.solve import trading_work
from melo_engine.models.portfolio.warnings import leverage_warnings
from melo_engine.models.steps import Specification
from melo_engine.numerics.work import CALL, CELL, MULTIPLICATION, SPECIAL_FUNCTION, Work, factoring
from melo_engine.posterior.monte_carlo import direct_work


@dataclass(frozen=True)
class Checked:
    target: PortfolioFit
    rule: TradeRule | None
    """None with neither accounts nor a backtest."""
    holdings: Holdings | None


@dataclass(frozen=True, kw_only=True)
class Portfolio(ReturnRoles, Specification[Checked, PortfolioResult]):
    moments: Moments | None = part(Moments, None)
    bounds: Bounds | None = part(Bounds, None)
    groups: Sequence[Group] = part(Group, ())
    max_gross_leverage: float | None = None
    shrinkage: Shrinkage | None = None
    mean_shrinkage: MeanShrinkage | None = None
    prior: PortfolioPrior | None = part(PortfolioPrior, None)
    trading: Trading | None = part(Trading, None)
    accounts: Sequence[Account] | None = part(Account, None)
    backtest: Backtest | None = part(Backtest, None)

    @property
    def has_limits(self) -> bool:
        return bool(self.bounds or self.groups) or self.max_gross_leverage is not None

    def read(self, table: Table | None, options: Options, limits: Limits) -> Sample:
        for role in ("categorical", "weights", "absorb"):
            self.refuse(role, "is for regression models; a portfolio's periods all count alike.")
        self.refuse("time_column", "is for regression models; a portfolio has `date_column`.")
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

    def _spreads_weights(self, size: int) -> bool:
        """Whether the limits may keep many assets in, so that the solver takes many long steps."""
        lower, upper = (self.bounds.lower, self.bounds.upper) if self.bounds else (None, None)
        is_long = lower is None or (isinstance(lower, int | float) and lower == 0)
        is_loose = upper is None or (isinstance(upper, int | float) and upper * size >= 10)
        return bool(self.groups) or not (is_long and is_loose)

    def _target_work(self, sample: Sample, options: Options) -> Work:
        periods, size = sample.n_rows, len(sample.names)
        checks = factoring(periods, size) / 5 + periods * size * CELL
        checks += len(self.groups) ** 2 * 10 * CALL
        rest = 30 * CALL + 2 * size**2 * CELL + covariance_work(periods, size, options)
        if not self.has_limits:
            return Work(checks, rest + direct_work(options, size, 4 * size, size**2))
        passes, products = (10, 10) if self._spreads_weights(size) else (3, 0.5)
        program = 15 * CALL + passes * size**2 * CELL + products * size**3 * MULTIPLICATION
        if self.max_gross_leverage not in (None, 1):
            # Each weight is then a long and a short part.
            program *= 4
        rest += 2 * (program + 20 * CALL)
        if options.method == "sampler":
            covariance = size**2 * SPECIAL_FUNCTION + size**3 * MULTIPLICATION
            rest += limited_draw_count(size, options.draws) * (covariance + program)
        return Work(checks, rest)

    def fit(self, sample: Sample, options: Options) -> Checked:
        n_obs = self.moments.n_obs if self.moments else None
        moments = summarise(sample, self.risk_free_per_period, n_obs)
        shared = sample
        if moments.history is not None:
            # Of histories that start at different dates, only the shared periods have influences.
            shared = replace(sample, values=np.asarray(sample.values)[:, -moments.n_periods :])
        covariance = covariance_of(shared, options)
        posterior = self._posterior(moments)
        limits = None
        if self.has_limits:
            limits = FeasibleSet.of(
                moments.assets, self.bounds or Bounds(), self.groups, self.max_gross_leverage
            )
        doubts = implausible(posterior.unshrunk or posterior, self.periods_per_year)
        doubts += implausible_bounds(self.bounds, self.groups)
        doubts += leverage_warnings(self.max_gross_leverage)
        rule = holdings = None
        if self.accounts is not None or self.backtest:
            rule = TradeRule.of(self.trading, moments.assets, self.periods_per_year)
            doubts += rule.warnings
        if self.accounts is not None:
            holdings = Holdings.of(self.accounts, moments.assets)
        if self.backtest:
            check_backtest(self.backtest, sample, self.risk_free_per_period, self._posterior)
        return Checked(PortfolioFit(posterior, covariance, limits, doubts), rule, holdings)

    def _posterior(self, moments: SampleMoments) -> Posterior:
        return form_posterior(moments, self.shrinkage, self.prior, self.mean_shrinkage)

    def estimate(self, fit: Checked, sample: Sample, options: Options) -> PortfolioResult:
        target, per_year = fit.target, self.periods_per_year
        if fit.rule is None:
            return estimate_weights(target, per_year, options)
        first, trading, walking = options.in_stages(
            [self._target_work(sample, options).rest, *self._further_work(sample)]
        )
        result = estimate_weights(target, per_year, first)
        if fit.holdings:
            result.accounts = rebalance(
                fit.holdings,
                fit.rule,
                list(result.weights),
                np.array(list(result.weights.values())),
                target.posterior.scatter / target.posterior.nu,
                target.limits,
                per_year,
                trading.report,
            )
            result.warnings += account_warnings(result.accounts)
        if self.backtest:
            result.backtest, warnings = run_backtest(
                self.backtest,
                sample,
                self.risk_free_per_period,
                self._posterior,
                target.limits,
                fit.rule,
                per_year,
                walking.report,
            )
            result.warnings += warnings
        return result
