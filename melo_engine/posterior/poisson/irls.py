"""Poisson maximum likelihood with fixed effects, by iteratively reweighted least squares."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from melo_engine.data.sample import Sample
from melo_engine.numerics.arrays import Floats, Mask
from melo_engine.numerics.effects import Effects
from melo_engine.numerics.factor import Factor, invert_upper
from melo_engine.numerics.solvers.checked import first_verified
from melo_engine.posterior.families.poisson import first_means, log_exposures

MOST_STEPS = 200
MOST_HALVINGS = 40
SETTLED = 1e-7
"""The root mean square of a last step in the log means. The error left is about its square."""
STILL, FALLING = 1e-6, 1e-3
"""Steps of a row's log mean that show it to have settled, or to be on its way to −∞."""
BALANCED = 1e-6
"""Of a score, over the same sum without its signs."""
LEAST_CURVATURE = 1e-7
"""Of a row's outcome. With a mean far below that, its working residual would swamp the others."""
LOG_RANGE = 300.0
"""Of a mean about the mean outcome, so that no weight underflows."""


@dataclass(frozen=True)
class Solution:
    """Maximum likelihood or, if any rows are `separated`, the proof that it doesn't exist."""

    separated: Mask
    coefficients: Floats
    means: Floats
    curvatures: Floats
    """The means as the last step took them."""
    factor: Factor
    """Of the regressors net of the effects, and one more column, weighted by the curvatures."""

    @cached_property
    def root(self) -> Floats:
        """Of the inverse information."""
        return invert_upper(self.factor.upper[:-1, :-1])

    @cached_property
    def basis(self) -> Floats:
        """The weighted regressors net of the effects, times `root`."""
        return self.factor.combine(np.vstack([self.root, np.zeros(len(self.root))]))


class PoissonProblem:
    """The regressors must be independent, given the effects."""

    def __init__(
        self, sample: Sample, outcome: str, regressors: Sequence[str], intercept: bool
    ) -> None:
        self._outcomes, *self._columns = sample.columns([outcome, *regressors])
        self._names, self._intercept = [*regressors, outcome], intercept
        self._codes = [codes.astype(np.intp) for codes in sample.effects.values()]
        self._weights = np.ones(sample.n_rows) if sample.weights is None else sample.weights
        self._offsets, self._scale = log_exposures(sample), np.log(self._outcomes.mean())

    def solve(self) -> Solution:
        """Newton's method, or else the same with steps so short that they cannot overshoot."""
        return first_verified(
            (lambda: self._iterate(np.inf), lambda: self._iterate(1.0)),
            lambda found: bool(found.separated.any()) or self._is_stationary(found),
            "The Poisson regression's maximum",
        )

    def _iterate(self, longest: float) -> Solution | None:
        outcomes, is_zero = self._outcomes, self._outcomes == 0
        means = first_means(outcomes, self._offsets)
        working = np.log(means) - self._offsets
        if longest == np.inf:
            working += outcomes / means - 1
        coefficients, index, factor = self._regress(self._columns, working, means)
        index += self._offsets
        means, height = self._evaluate(index)
        for _ in range(MOST_STEPS):
            curvatures = np.maximum(means, LEAST_CURVATURE * outcomes)
            working = (outcomes - means) / curvatures
            # Columns that are net of the effects under the last weights are nearly so under these.
            change, step, factor = self._regress(list(factor.columns[:-1]), working, curvatures)
            rise, fall, weighted = step.max(), -step.min(), self._weights * means
            if fall > 0.5 and rise < STILL and step[~is_zero].min() > -STILL:
                # The step is a direction along which only zeros move, and all toward their limit.
                return Solution(step < -FALLING, coefficients, means, curvatures, factor)
            if max(rise, fall) < FALLING and weighted @ step**2 < SETTLED**2 * weighted.sum():
                means = self._evaluate(index + step)[0]
                return Solution(
                    np.zeros_like(is_zero), coefficients + change, means, curvatures, factor
                )
            share, floor = min(1.0, longest / max(rise, STILL)), height - 1e-12 * abs(height)
            for _ in range(MOST_HALVINGS):
                means, height = self._evaluate(index + share * step)
                if height >= floor:
                    break
                share /= 2
            else:
                return None
            index, coefficients = index + share * step, coefficients + share * change
        return None

    def _evaluate(self, index: Floats) -> tuple[Floats, float]:
        """The means, and the log likelihood up to a constant."""
        means = np.exp(np.clip(index, self._scale - LOG_RANGE, self._scale + LOG_RANGE))
        return means, float(self._weights @ (self._outcomes * (index - self._scale) - means))

    def _regress(
        self, columns: Sequence[Floats] | Floats, working: Floats, means: Floats
    ) -> tuple[Floats, Floats, Factor]:
        """Weighted least squares: the coefficients, and the fitted values with the effects."""
        weights, net = self._weights * means, [*columns, working]
        if self._codes:
            net = list(Effects(self._codes, weights).remove(net))
        factor = Factor.of(self._names, net, self._intercept, weights)
        coefficients = invert_upper(factor.upper[:-1, :-1]) @ factor.upper[:-1, -1]
        fitted = working - net[-1] + factor.means[-1]
        slopes = coefficients[int(self._intercept) :]
        for slope, column, mean in zip(slopes, net, factor.means, strict=False):
            fitted += slope * (column - mean)
        return coefficients, fitted, factor

    def _is_stationary(self, solution: Solution) -> bool:
        """Whether the residuals sum to zero against every regressor, and within every level."""
        residuals = self._weights * (self._outcomes - solution.means)
        sizes = self._weights * (self._outcomes + solution.means)
        columns = [*self._columns, *[np.ones(len(sizes))] * self._intercept]
        return all(
            abs(residuals @ column) <= BALANCED * (sizes @ np.abs(column)) for column in columns
        ) and all(
            (np.abs(np.bincount(codes, residuals)) <= BALANCED * np.bincount(codes, sizes)).all()
            for codes in self._codes
        )
