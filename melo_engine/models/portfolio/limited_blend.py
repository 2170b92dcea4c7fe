"""MELO under limits, from two programs on the cone of feasible portfolios.

With y(z) the cone's point that minimises ½y′Sy − z′y, b = 1′y(μ̂) and h = μ̂′y(μ̂) + 1/κ:

    ω* ∝ y((ν + 1)·b·μ̂ + h·1)

1′y(μ̂ + λ·1) never falls as λ rises, so the second point's sum is positive, and at least (ν + 1)·b².
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from melo_engine.common.errors import numerical_failure
from melo_engine.models.portfolio.blend import probability_negative
from melo_engine.models.portfolio.cone import cone_of
from melo_engine.models.portfolio.feasibility import WITHIN_LIMITS
from melo_engine.models.portfolio.feasible_set import Face, FeasibleSet
from melo_engine.models.portfolio.posterior import Posterior
from melo_engine.models.portfolio.variance import Differential
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.factor import invert_upper, orthonormalise


@dataclass(frozen=True)
class Optimum:
    """A program's answer, `total`·`weights`. While its face holds, y(z) = N(N′SN)⁻¹N′z, where N
    spans the portfolio and its moves along the face."""

    weights: Floats
    total: float
    face: Face
    upper: Floats
    """R, with R′R = S."""

    @cached_property
    def frame(self) -> tuple[Floats, Floats, Floats]:
        """Q and U of R·N = Q·U: Q, then 1′N·U⁻¹, then the moves' part of N·U⁻¹."""
        moves = self.face.moves()
        span = np.zeros((len(self.weights), 1 + moves.shape[1]))
        span[:, 0], span[self.face.free, 1:] = self.weights, moves
        basis, upper = orthonormalise(self.upper @ span)
        inverse = invert_upper(upper)
        return basis, inverse[0], span[:, 1:] @ inverse[1:]

    @property
    def white_ones(self) -> Floats:
        """R times the change in y for a unit more of every z."""
        basis, ones, _ = self.frame
        return basis @ ones

    @property
    def white_point(self) -> Floats:
        return self.total * (self.upper @ self.weights)

    def slope(self) -> Floats:
        """The weights' change for a change in whitened z. A pinned weight's row is exactly zero."""
        basis, _, moves = self.frame
        return (moves / self.total) @ basis.T

    def slope_if_freed(self) -> Floats:
        """Each pinned weight's slope, were it alone let off the face. Other rows are zero."""
        basis = self.frame[0]
        apart = self.upper.T - (self.upper.T @ basis) @ basis.T
        squares = np.einsum("ij,ij->i", apart, apart)
        squares[squares <= 1e-20 * np.einsum("ij,ij->j", self.upper, self.upper)] = np.inf
        return np.asarray(apart / (self.total * squares)[:, None])


def minimum_variance(
    posterior: Posterior, limits: FeasibleSet, near: Floats | None = None
) -> Floats:
    """The weights with the least variance within the limits. `near` only shortens the search."""
    point = cone_of(limits).best(posterior.scatter, np.ones(len(posterior.mean)), near)
    if point is None:
        raise numerical_failure(WITHIN_LIMITS)
    return limits.settle(point / point.sum())[0]


class LimitedBlend:
    """Making one solves the two programs, and no more: `weights` is cheap on its own.

    `near`, such as the last window's weights, only shortens the search.
    """

    def __init__(
        self, posterior: Posterior, limits: FeasibleSet, near: Floats | None = None
    ) -> None:
        self.posterior, self.limits, self.cone = posterior, limits, cone_of(limits)
        self.tangency_point = first = self.cone.best(posterior.scatter, posterior.mean, near)
        # Without one b is zero, and then h only scales the second program.
        self.tangency_total = 0.0 if first is None else float(first.sum())
        self.opportunity = 1 / posterior.kappa + (
            0.0 if first is None else float(posterior.mean @ first)
        )
        pull = (posterior.nu + 1) * self.tangency_total * posterior.mean + self.opportunity
        second = self.cone.best(posterior.scatter, pull, near if first is None else first)
        if second is None:
            raise numerical_failure(WITHIN_LIMITS)
        self.chosen = self._settled(second)
        self.weights = self.chosen.weights

    @cached_property
    def best(self) -> Optimum | None:
        """The highest Sharpe ratio within the limits, where there is one."""
        return None if self.tangency_point is None else self._settled(self.tangency_point)

    def _settled(self, point: Floats) -> Optimum:
        total = float(point.sum())
        weights, face = self.limits.settle(point / total)
        return Optimum(weights, total, face, self.posterior.upper)

    @property
    def tangency_share(self) -> float:
        return min((self.posterior.nu + 1) * self.tangency_total**2 / self.chosen.total, 1.0)

    @property
    def probability_negative(self) -> float:
        """P(b < 0) among the portfolios that meet the same limits as the best one."""
        if self.best is None:
            return 1.0
        ones = self.best.white_ones
        return probability_negative(
            float(ones @ ones), self.tangency_total, self.opportunity, self.posterior
        )

    def differential(self, slope: Floats | None = None) -> Differential:
        """Through both faces. `slope` stands in for the second's."""
        posterior, best = self.posterior, self.best
        slope = self.chosen.slope() if slope is None else slope
        # The second program's pull is normal to its face, so only its turning moves the weights.
        by_h = slope @ posterior.inverse.sum(axis=0)
        by_b = (posterior.nu + 1) * (slope @ (posterior.mean @ posterior.inverse))
        vectors = np.zeros((3, len(slope)))
        vectors[2] = self.chosen.white_point
        if best:
            vectors[:2] = best.white_ones, best.white_point
        # With respect to the mean; then to S through the second program; then through b and h.
        extras = np.zeros((3, 3, len(slope)))
        extras[0, :2] = by_b, 2 * by_h
        extras[2, :2] = by_b, by_h
        return Differential(
            slope,
            vectors,
            ((posterior.nu + 1) * self.tangency_total, 1.0, 0.0),
            extras.mT,
            np.array([[0.0, 0.0, 1.0], [0.0, 1.0, 0.0]]),
            drift=self.tangency_total * by_b / (posterior.nu + 1) - by_h / posterior.kappa**2,
            by_inverse_kappa=by_h,
        )
