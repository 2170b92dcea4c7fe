"""A portfolio request that has passed all its checks."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from melo_engine.models.portfolio.constraints.exclusion import Universe
from melo_engine.models.portfolio.profiles.allocation import Allocation
from melo_engine.models.portfolio.profiles.fit import ProfileFit
from melo_engine.models.portfolio.result import PortfolioResult
from melo_engine.models.portfolio.target.fit import TargetFit
from melo_engine.models.portfolio.trading import (
    Book,
    Covariances,
    TargetPortfolio,
    TradeRule,
)
from melo_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class PortfolioFit:
    target: TargetFit
    rule: TradeRule | None
    """None with neither accounts nor a backtest."""
    book: Book | None
    profiles: Mapping[str, ProfileFit]

    @property
    def targets(self) -> dict[str | None, TargetFit]:
        """By profile, where None stands for the result's own weights."""
        return {None: self.target} | {name: fit.target for name, fit in self.profiles.items()}

    def followed(
        self, result: PortfolioResult, allocations: Mapping[str, Allocation]
    ) -> dict[str | None, tuple[TargetPortfolio, Covariances]]:
        """What the accounts of each profile aim at."""
        found, covariances = {}, dict[Universe, Covariances]()
        for name, fit in self.targets.items():
            if name is None:
                weights, cash = np.array(list(result.weights.values())), 0.0
            else:
                invested, cash = allocations[name]
                weights = fit.universe.padded(invested)
            if fit.universe not in covariances:
                own = Covariances.of(fit)
                covariances[fit.universe] = _widened(
                    own, covariances.get(self.target.universe, own)
                )
            target = TargetPortfolio(weights, fit.feasible_set, cash)
            found[name] = target, covariances[fit.universe]
        return found


def _widened(own: Covariances, of_request: Covariances) -> Covariances:
    """An account may have to keep an asset that only its profile excludes. That asset gets its
    regression on the others from the request's covariance, which leaves theirs as it is."""
    inner, outer = own.known, of_request.known & ~own.known
    if not outer.any() or (inner & ~of_request.known).any():
        return own

    def widened(narrow: Floats, wide: Floats) -> Floats:
        among_inner, across = wide[np.ix_(inner, inner)], wide[np.ix_(inner, ~inner)]
        slopes = np.eye(len(inner))[inner]
        slopes[:, ~inner] = np.linalg.lstsq(among_inner, across)[0]
        return np.asarray(wide + slopes.T @ (narrow[np.ix_(inner, inner)] - among_inner) @ slopes)

    return Covariances(
        widened(own.posterior, of_request.posterior),
        widened(own.sample, of_request.sample),
        of_request.known,
    )
