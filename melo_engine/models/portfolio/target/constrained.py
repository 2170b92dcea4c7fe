"""MELO under constraints, from two programs on the cone of feasible portfolios.

With y(z) the cone's point that minimises ½y′Sy − z′y, b = 1′y(μ̂) and h = μ̂′y(μ̂) + 1/κ:

    ω* ∝ y((ν + 1)·b·μ̂ + h·1)

1′y(μ̂ + λ·1) never falls as λ rises, so the second point's sum is positive, and at least (ν + 1)·b².
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from melo_engine.common.errors import numerical_failure
from melo_engine.models.portfolio.constraints.feasibility import WITHIN_LIMITS
from melo_engine.models.portfolio.constraints.feasible_set import ActiveSet, FeasibleSet
from melo_engine.models.portfolio.moments.posterior import Posterior
from melo_engine.models.portfolio.target.delta_method import Differential
from melo_engine.models.portfolio.target.max_sharpe import MaxSharpeProgram, program_of
from melo_engine.models.portfolio.target.unconstrained import probability_negative
from melo_engine.numerics.arrays import Floats, row_squares
from melo_engine.numerics.factor import invert_upper, orthonormalise


@dataclass(frozen=True)
class Optimum:
    """A program's answer, `total`·`weights`. While its active set holds, y(z) = N(N′SN)⁻¹N′z,
    where N spans the portfolio and the null space of the active constraints."""

    weights: Floats
    total: float
    active_set: ActiveSet
    upper: Floats
    """R, with R′R = S."""

    @cached_property
    def factors(self) -> tuple[Floats, Floats, Floats]:
        """Q and U of R·N = Q·U: Q, then 1′N·U⁻¹, then the null space's part of N·U⁻¹."""
        null_space = self.active_set.null_space()
        span = np.zeros((len(self.weights), 1 + null_space.shape[1]))
        span[:, 0], span[self.active_set.free, 1:] = self.weights, null_space
        basis, upper = orthonormalise(self.upper @ span)
        inverse = invert_upper(upper)
        return basis, inverse[0], span[:, 1:] @ inverse[1:]

    @cached_property
    def whitened_ones(self) -> Floats:
        """R times the change in y for a unit more of every z."""
        basis, ones, _ = self.factors
        return basis @ ones

    @property
    def whitened_point(self) -> Floats:
        return self.total * (self.upper @ self.weights)

    def jacobian(self) -> Floats:
        """The weights' change for a change in whitened z. A bound weight's row is exactly zero."""
        basis, _, null_space = self.factors
        return (null_space / self.total) @ basis.T

    def jacobian_if_released(self) -> Floats:
        """The row that each bound weight would have if it alone were released. Others are zero."""
        basis = self.factors[0]
        apart = self.upper.T - self.upper.T.dot(basis).dot(basis.T)
        squares = row_squares(apart)
        squares[squares <= 1e-20 * row_squares(self.upper.T)] = np.inf
        return np.asarray(apart / (self.total * squares)[:, None])


def minimum_variance(
    posterior: Posterior,
    constraints: FeasibleSet,
    warm_start: Floats | None = None,
    program: MaxSharpeProgram | None = None,
) -> Floats:
    """The weights with the least variance within the constraints."""
    point = (program or program_of(constraints)).solve(
        posterior.scatter, np.ones(len(posterior.mean)), warm_start
    )
    if point is None:
        raise numerical_failure(WITHIN_LIMITS)
    return constraints.snap_to_active_set(point / point.sum())[0]


class ConstrainedMelo:
    """Making one solves the two programs, and no more: `weights` is cheap on its own.

    `programs` may be two that remember their last answers, as a backtest's do.
    """

    def __init__(
        self,
        posterior: Posterior,
        constraints: FeasibleSet,
        programs: Sequence[MaxSharpeProgram] = (),
    ) -> None:
        self.posterior, self.constraints = posterior, constraints
        self.program = program_of(constraints)
        for_first, for_second = programs or (self.program, self.program)
        self.tangency_point = first = for_first.solve(posterior.scatter, posterior.mean)
        # Without one b is zero, and then h only scales the second program.
        self.tangency_sum = 0.0 if first is None else float(first.sum())
        self.squared_sharpe_term = 1 / posterior.kappa + (
            0.0 if first is None else float(posterior.mean @ first)
        )
        loading = (posterior.nu + 1) * self.tangency_sum
        linear_term = loading * posterior.mean + self.squared_sharpe_term
        second = for_second.solve(posterior.scatter, linear_term, first)
        if second is None:
            raise numerical_failure(WITHIN_LIMITS)
        self.optimum = self._optimum(second)
        self.weights = self.optimum.weights

    @cached_property
    def max_sharpe(self) -> Optimum | None:
        """The highest Sharpe ratio within the constraints, where there is one."""
        return None if self.tangency_point is None else self._optimum(self.tangency_point)

    def _optimum(self, point: Floats) -> Optimum:
        total = float(point.sum())
        weights, active_set = self.constraints.snap_to_active_set(point / total)
        return Optimum(weights, total, active_set, self.posterior.upper)

    @property
    def tangency_loading(self) -> float:
        """The t for which the weights minimise ½w′Sw − t·μ̂′w within the constraints."""
        return (self.posterior.nu + 1) * self.tangency_sum / self.optimum.total

    @property
    def tangency_share(self) -> float:
        return min(self.tangency_loading * self.tangency_sum, 1.0)

    @property
    def probability_negative(self) -> float:
        """P(b < 0) among the portfolios that meet the same constraints as the best one."""
        if self.max_sharpe is None:
            return 1.0
        ones = self.max_sharpe.whitened_ones
        return probability_negative(
            float(ones @ ones), self.tangency_sum, self.squared_sharpe_term, self.posterior
        )

    def differential(self, jacobian: Floats | None = None) -> Differential:
        """Through both active sets. `jacobian` stands in for the second's."""
        posterior, max_sharpe = self.posterior, self.max_sharpe
        jacobian = self.optimum.jacobian() if jacobian is None else jacobian
        # The second program's linear term moves the weights only by its change of direction.
        by_h = jacobian @ posterior.inverse.sum(axis=0)
        by_b = (posterior.nu + 1) * (jacobian @ (posterior.mean @ posterior.inverse))
        vectors = np.zeros((3, len(jacobian)))
        vectors[2] = self.optimum.whitened_point
        if max_sharpe:
            vectors[:2] = max_sharpe.whitened_ones, max_sharpe.whitened_point
        # With respect to the mean; then to S through the second program; then through b and h.
        extras = np.zeros((3, 3, len(jacobian)))
        extras[0, :2] = by_b, 2 * by_h
        extras[2, :2] = by_b, by_h
        return Differential(
            jacobian,
            vectors,
            ((posterior.nu + 1) * self.tangency_sum, 1.0, 0.0),
            extras.mT,
            np.array([[0.0, 0.0, 1.0], [0.0, 1.0, 0.0]]),
            drift=self.tangency_sum * by_b / (posterior.nu + 1) - by_h / posterior.kappa**2,
            by_inverse_kappa=by_h,
        )
