"""Black and Litterman's (1992) means, with Idzorek's (2005) confidences.

With market weights w and premium p, views P·μ = q with confidences c, and A = PΣP′:

    π = p·Σw/(w′Σw),      μ = π + ΣP′(A + diag(Aᵢᵢ·(1 − cᵢ)/cᵢ))⁻¹(q − Pπ)

The scale of Σ cancels, so the posterior's S serves for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.common.fields import LARGEST_VALUE, NumbersByName, Range
from melo_engine.models.portfolio.constraints.exclusion import Universe
from melo_engine.models.portfolio.constraints.feasible_set import asset_positions
from melo_engine.numerics.arrays import Floats, finite_array
from melo_engine.numerics.factor import accurate_cholesky, invert_upper

Return = Annotated[float, Range(gt=-LARGEST_VALUE, lt=LARGEST_VALUE)]
LEAST_CONFIDENCE = 1e-15
DEPENDENT = 1e-12


@dataclass(frozen=True)
class View:
    """What you expect of one asset, or of a mix of them."""

    weights: NumbersByName
    """`{"A": 1}` is a view on A, and `{"A": 1, "B": -1}` is a view on how far A will beat B."""
    expected_return: Return
    """The excess return of that mix, per period."""
    confidence: Annotated[float, Range(ge=0, le=1)] = 0.5
    """How far the mix's mean moves from the market's to yours, were this the only view."""


@dataclass(frozen=True)
class BlackLitterman:
    """Means that would make the market the best portfolio, tilted by your views."""

    market_weights: NumbersByName
    """The market's weights or capitalisations, which are scaled to sum to 1. An asset that is left
    out has none."""
    market_premium: Return
    """The market's expected excess return, per period."""
    views: Sequence[View] = ()
    """Where you differ from the market."""

    @property
    def assets(self) -> frozenset[str]:
        """Those whose histories bear on the means."""
        mixes = (self.market_weights, *(view.weights for view in self.views))
        return frozenset(str(asset) for mix in mixes for asset, weight in mix.items() if weight)


@dataclass(frozen=True)
class MarketViews:
    """The same as arrays, over the investable assets."""

    mixes: Floats
    """A row for the market, then one for each view that has any confidence."""
    returns: Floats
    """The premium, then the views' expected returns."""
    variance_ratios: Floats
    """(1 − c)/c for each view: the variance of its error over the prior variance of its mix."""
    fields: list[str]
    """Where the request has each of `returns`."""

    @classmethod
    def of(cls, given: BlackLitterman, universe: Universe) -> "MarketViews":
        index = {asset: place for place, asset in enumerate(universe.assets)}

        def mix(weights: NumbersByName, name: str) -> Floats:
            found, name = np.zeros(len(index)), f"`black_litterman.{name}`"
            places = asset_positions(list(weights), index, name)
            found[places] = finite_array(list(weights.values()), name)
            if not found.any():
                raise InputError("invalid_request", f"{name} needs a weight that is not zero.")
            return found[universe.investable]

        market = mix(given.market_weights, "market_weights")
        if market.sum() <= DEPENDENT * np.abs(market).sum():
            raise InputError(
                "invalid_request", "`black_litterman.market_weights` must have a positive sum."
            )
        mixes, returns, variance_ratios = [market / market.sum()], [given.market_premium], []
        fields = ["market_premium"]
        for number, view in enumerate(given.views):
            weights = mix(view.weights, f"views[{number}].weights")
            if view.confidence > LEAST_CONFIDENCE:
                mixes.append(weights)
                returns.append(view.expected_return)
                variance_ratios.append(1 / view.confidence - 1)
                fields.append(f"views[{number}].expected_return")
        return cls(
            np.array(mixes), np.array(returns, dtype=float), np.array(variance_ratios), fields
        )


class ImpliedMeans:
    """Its vectors are whitened by R, where R′R = S."""

    def __init__(self, views: MarketViews, upper: Floats) -> None:
        self.views, self.mixes = views, views.mixes @ upper.T
        market, picks = self.mixes[0], self.mixes[1:]
        self.equilibrium = views.returns[0] * market / (market @ market)
        overlaps = picks @ picks.T
        self.precision = _inverse(overlaps + np.diag(overlaps.diagonal() * views.variance_ratios))
        self.tilts = self.precision @ (views.returns[1:] - picks @ self.equilibrium)
        self.whitened = self.equilibrium + self.tilts @ picks
        self.mean: Floats = self.whitened @ upper

    def differential(self, basis: Floats) -> tuple[Floats, Floats]:
        """The C and p of dμ = Σⱼ Cⱼ·dS·pⱼ, in the coordinates of a basis that spans the mixes.

        Outside that span the first C is the identity, and the others are zero.
        """
        mixes = self.mixes @ basis
        market, picks = mixes[0], mixes[1:]
        gains = self.precision @ picks
        unexplained = np.eye(len(market)) - gains.T @ picks
        by_market = np.outer(unexplained @ (self.equilibrium @ basis), market / (market @ market))
        by_variances = np.einsum(
            "v,va,vb->vab", self.views.variance_ratios * self.tilts, gains, picks
        )
        factors = np.concatenate([[unexplained, -by_market], -by_variances])
        return factors, np.vstack([self.whitened @ basis, mixes])


def _inverse(matrix: Floats) -> Floats:
    if not len(matrix):
        return matrix
    if (upper := accurate_cholesky(matrix, DEPENDENT)) is None:
        raise InputError(
            "invalid_request",
            "Among the `black_litterman.views` with a confidence of 1, one is a mix of the others, "
            "so it repeats or contradicts them. Remove it, or lower their confidence.",
        )
    root = invert_upper(upper)
    return root @ root.T
