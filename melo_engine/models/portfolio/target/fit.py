"""From a sample to the posterior and the feasible set that a target is estimated from."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from melo_engine.common.options import Options
from melo_engine.data.sample import Sample
from melo_engine.inference.covariance import covariance_of
from melo_engine.inference.kinds.interface import Covariance
from melo_engine.models.portfolio.constraints.exclusion import Universe
from melo_engine.models.portfolio.constraints.feasible_set import FeasibleSet
from melo_engine.models.portfolio.constraints.requested import Constraints
from melo_engine.models.portfolio.moments.black_litterman import BlackLitterman, MarketViews
from melo_engine.models.portfolio.moments.mean_shrinkage import MeanShrinkage
from melo_engine.models.portfolio.moments.posterior import (
    PortfolioPrior,
    Posterior,
    PosteriorOf,
    Shrinkage,
    form_posterior,
    investable_prior,
)
from melo_engine.models.portfolio.moments.sample import summarise
from melo_engine.models.portfolio.plausibility import implausible, implausible_bounds
from melo_engine.models.portfolio.target.warnings import leverage_warnings
from melo_engine.numerics.arrays import Floats
from melo_engine.results.warning_codes import ResultWarning


@dataclass(frozen=True)
class TargetSpecification:
    """The part of a request that decides the target. One sample serves any constraints."""

    constraints: Constraints
    shrinkage: Shrinkage | None
    mean_shrinkage: MeanShrinkage | None
    prior: PortfolioPrior | None
    black_litterman: BlackLitterman | None
    risk_free: float | str
    periods_per_year: float | None
    n_obs: int | None
    """The periods behind `moments`. None where the sample holds rows of returns."""
    is_followed: bool = True
    """False where the history serves for risk alone, so that the weights need no warnings."""


@dataclass(frozen=True, eq=False)
class TargetFit:
    specification: TargetSpecification
    universe: Universe
    sample: Sample
    """Of the investable assets, and then the risk-free rate if that has a name."""
    posterior: Posterior
    """Of the investable assets."""
    posterior_of: PosteriorOf
    """Applies the same prior and shrinkage to other moments, such as a window's."""
    covariance: Covariance
    """The kind of standard error."""
    feasible_set: FeasibleSet | None
    """Of all the assets."""
    warnings: list[ResultWarning]
    """About the input."""

    @property
    def trading_covariance(self) -> Floats:
        return self.universe.padded_covariance(self.posterior.scatter / self.posterior.nu)

    @cached_property
    def investable_limits(self) -> FeasibleSet | None:
        return self.feasible_set.over(self.universe.investable) if self.feasible_set else None

    def under(self, constraints: Constraints) -> "TargetFit":
        """With other constraints, which exclude the same assets."""
        own = _constraint_warnings(self.specification.constraints)
        return replace(
            self,
            specification=replace(self.specification, constraints=constraints),
            feasible_set=constraints.feasible_set(self.universe.assets),
            warnings=[w for w in self.warnings if w not in own] + _constraint_warnings(constraints),
        )

    def excess_returns(self, periods: slice = slice(None)) -> tuple[Floats, Floats]:
        """In shape (assets, periods), with NaN before a history starts; and the risk-free rates."""
        values, rate = np.asarray(self.sample.values)[:, periods], self.specification.risk_free
        if isinstance(rate, str):
            return values[:-1] - values[-1], values[-1]
        return values - rate, np.full(values.shape[1], rate)

    def posterior_without(self, periods: slice) -> Posterior:
        rest = Sample(self.sample.names, np.delete(self.sample.values, periods, axis=1))
        return self.posterior_of(summarise(rest, self.specification.risk_free, None))


def fit_target(specification: TargetSpecification, sample: Sample, options: Options) -> TargetFit:
    constraints, n_obs = specification.constraints, specification.n_obs
    universe = Universe.of(sample, specification.risk_free, constraints.excluded_assets)
    sample = universe.investable_sample(sample, of_moments=n_obs is not None)
    moments = summarise(sample, specification.risk_free, n_obs)
    shared = sample
    if moments.history is not None:
        # Of histories that start at different dates, only the shared periods have influences.
        shared = replace(sample, values=np.asarray(sample.values)[:, -moments.n_periods :])
    covariance = covariance_of(shared, options)
    views = specification.black_litterman
    posterior_of = partial(
        form_posterior,
        shrinkage=specification.shrinkage,
        prior=investable_prior(specification.prior, universe),
        mean_shrinkage=specification.mean_shrinkage,
        views=MarketViews.of(views, universe) if views else None,
    )
    posterior, feasible_set = posterior_of(moments), constraints.feasible_set(universe.assets)
    warnings = implausible(
        posterior.unshrunk or posterior, specification.periods_per_year, specification.is_followed
    )
    warnings += _constraint_warnings(constraints)
    return TargetFit(
        specification, universe, sample, posterior, posterior_of, covariance, feasible_set, warnings
    )


def _constraint_warnings(constraints: Constraints) -> list[ResultWarning]:
    warnings = implausible_bounds(constraints.bounds, constraints.groups)
    return warnings + leverage_warnings(constraints.max_gross_leverage)
