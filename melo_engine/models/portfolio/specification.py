"""What the portfolio model asks for."""

from collections.abc import Sequence
from dataclasses import dataclass

from melo_engine.common.errors import InputError
from melo_engine.common.options import Options
from melo_engine.common.parts import part
from melo_engine.data.returns import ReturnRoles, read_returns
from melo_engine.data.sample import Limits, Sample
from melo_engine.data.table import Table, required
from melo_engine.inference.covariance import covariance_of, covariance_work
from melo_engine.models.portfolio.estimate import PortfolioFit, estimate_weights
from melo_engine.models.portfolio.feasible_set import Bounds, FeasibleSet, Group
from melo_engine.models.portfolio.limited_draws import limited_draw_count
from melo_engine.models.portfolio.moments import Moments, read_moments, summarise
from melo_engine.models.portfolio.plausibility import implausible, implausible_bounds
from melo_engine.models.portfolio.posterior import (
    MeanShrinkage,
    PortfolioPrior,
    Shrinkage,
    form_posterior,
)
from melo_engine.models.portfolio.result import PortfolioResult
from melo_engine.models.portfolio.warnings import leverage_warnings
from melo_engine.models.steps import Specification
from melo_engine.numerics.work import CALL, CELL, MULTIPLICATION, SPECIAL_FUNCTION, Work, factoring
from melo_engine.posterior.monte_carlo import direct_work


@dataclass(frozen=True, kw_only=True)
class Portfolio(ReturnRoles, Specification[PortfolioFit, PortfolioResult]):
    moments: Moments | None = part(Moments, None)
    bounds: Bounds | None = part(Bounds, None)
    groups: Sequence[Group] = part(Group, ())
    max_gross_leverage: float | None = None
    shrinkage: Shrinkage | None = None
    mean_shrinkage: MeanShrinkage | None = None
    prior: PortfolioPrior | None = part(PortfolioPrior, None)

    @property
    def has_limits(self) -> bool:
        return bool(self.bounds or self.groups) or self.max_gross_leverage is not None

    def read(self, table: Table | None, options: Options, limits: Limits) -> Sample:
        if self.categorical:
            raise InputError("invalid_request", "`categorical` is for regression models.")
        limits.enforce("max_targets", len(self.groups), "groups")
        if self.moments is None:
            return read_returns(self, required(table))
        return read_moments(self.moments, self.assets, limits)

    def work(self, sample: Sample, options: Options) -> Work:
        periods, size = sample.n_rows, len(sample.names)
        checks = factoring(periods, size) / 2 + len(self.groups) ** 2 * 10 * CALL
        rest = 30 * size**2 * CELL + covariance_work(periods, size, options)
        if not self.has_limits:
            return Work(checks, rest + direct_work(options, size, 4 * size, size**2))
        program = 15 * CALL + 10 * size**2 * CELL + 10 * size**3 * MULTIPLICATION
        if self.max_gross_leverage not in (None, 1):
            # Each weight is then a long and a short part.
            program *= 4
        rest += 2 * (program + 20 * CALL)
        if options.method == "sampler":
            covariance = size**2 * SPECIAL_FUNCTION + size**3 * MULTIPLICATION
            rest += limited_draw_count(size, options.draws) * (covariance + program)
        return Work(checks, rest)

    def fit(self, sample: Sample, options: Options) -> PortfolioFit:
        n_obs = self.moments.n_obs if self.moments else None
        moments = summarise(sample, self.risk_free_per_period, n_obs)
        covariance = covariance_of(sample, options)
        posterior = form_posterior(moments, self.shrinkage, self.prior, self.mean_shrinkage)
        limits = None
        if self.has_limits:
            limits = FeasibleSet.of(
                moments.assets, self.bounds or Bounds(), self.groups, self.max_gross_leverage
            )
        doubts = implausible(posterior.unshrunk or posterior, self.periods_per_year)
        doubts += implausible_bounds(self.bounds, self.groups)
        doubts += leverage_warnings(self.max_gross_leverage)
        return PortfolioFit(posterior, covariance, limits, doubts)

    def estimate(self, fit: PortfolioFit, sample: Sample, options: Options) -> PortfolioResult:
        return estimate_weights(fit, self.periods_per_year, options)
