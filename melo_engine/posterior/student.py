"""Parameters whose posterior is Student's t or normal, as a linear regression's is."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from melo_engine.common.options import Options
from melo_engine.data.design.within import Within
from melo_engine.data.sample import Sample
from melo_engine.inference.kinds.interface import Covariance, Sandwich
from melo_engine.numerics.arrays import Floats, Integers, coefficient_names
from melo_engine.numerics.factor import Factor, invert_upper
from melo_engine.numerics.levels import LevelFactor
from melo_engine.posterior.monte_carlo import Averages, Batch, Run, Terms, sample_directly
from melo_engine.results.warning_codes import ResultWarning

REGRESSION_PRIOR = "flat on the coefficients and on log sigma"


@dataclass(frozen=True)
class UnformedBasis:
    """A design's orthonormal columns, where they are too many to form."""

    factor: Factor
    inverse: Floats

    def __matmul__(self, matrix: Floats) -> Floats:
        return self.factor.combine(self.inverse @ matrix)


@dataclass(frozen=True)
class Rows:
    """A regression row by row: net of the fixed effects, and times the root of the row's weight."""

    basis: Floats | UnformedBasis
    """The design with orthonormal columns, X·R⁻¹."""
    residuals: Floats
    """In units of s."""
    copies: Floats | float = 1.0
    """How many observations each row stands for, as a column."""


@dataclass(frozen=True)
class StudentPosterior:
    """θ = estimate + root·t, with t standard multivariate Student (normal if ν is infinite).

    The sufficient statistic is the estimate, in the coordinates of t, and log RSS.
    """

    estimate: Floats
    root: Floats
    degrees_of_freedom: float
    covariance: Covariance
    form_rows: Callable[[], Rows] | None = None
    """A summary has none, and classical errors need none."""
    nested: int = 0
    """Absorbed degrees of freedom that a sandwich doesn't count."""

    @cached_property
    def rows(self) -> Rows:
        assert self.form_rows is not None
        return self.form_rows()

    @cached_property
    def score_residuals(self) -> Floats:
        """The residuals in the rows' influences on the coefficients."""
        basis, residuals = self.rows.basis, self.rows.residuals
        if isinstance(basis, UnformedBasis):
            return residuals
        return self.covariance.score_residuals(basis, residuals)

    @property
    def reference_degrees(self) -> float:
        return self.covariance.degrees(self.degrees_of_freedom)

    def covariance_root(
        self, model_based: Callable[[], Floats], influence: Callable[[], Floats]
    ) -> Floats:
        n_coefficients = self.covariance.n_obs - self.degrees_of_freedom - self.nested
        return self.covariance.root(model_based, influence, n_coefficients)

    def sampling_root(self, gradients: Floats) -> Floats:
        """A root of the sampling covariance of gradients·θ̂, of the requested kind."""
        return self.covariance_root(
            lambda: gradients.dot(self.root),
            lambda: self.row_weights(gradients) * self.score_residuals[:, None],
        )

    def row_weights(self, gradients: Floats) -> Floats:
        """Each row's weight in gradients·θ̂, shape (rows, gradients)."""
        return self.rows.basis @ (gradients @ self.root).T

    def cluster_warnings(self, names: Sequence[str], gradients: Floats) -> list[ResultWarning]:
        return self.covariance.least_squares_warnings(names, lambda: self.row_weights(gradients))

    def model_root(self, jacobian: Floats) -> Floats:
        """J times a root of the sufficient statistic's covariance."""
        root = jacobian.copy()
        root[:, -1] *= math.sqrt(2 / self.degrees_of_freedom)
        return root

    def statistic_root(self, jacobian: Floats) -> Floats:
        """J times a root of the covariance of the statistic that `sample` scores."""
        return self.covariance_root(lambda: self.model_root(jacobian), lambda: jacobian.T)

    def sample(
        self, terms: Callable[[Floats], Terms], width: int, options: Options, scored: bool
    ) -> tuple[Averages, Run]:
        """Average `terms` of draws of θ; with `scored`, estimate J as well."""
        nu, size = self.degrees_of_freedom, self.root.shape[1]
        score_of, rows = self.covariance.select(
            lambda: (self._statistic_score, 0), lambda kind: (self._row_scores, kind.n_rows)
        )

        def draw(generator: np.random.Generator, groups: Integers) -> Batch:
            normals = generator.standard_normal((len(groups), size))
            precision = np.ones((len(groups), 1))
            if math.isfinite(nu):
                precision = generator.chisquare(nu, precision.shape) / nu
            steps = normals / np.sqrt(precision)
            score = score_of(steps, precision) if scored else None
            return Batch(groups, terms(self.estimate + steps @ self.root.T), score)

        return sample_directly(draw, size + width + rows * scored, options, finite_variance=nu > 4)

    def _statistic_score(self, steps: Floats, precision: Floats) -> Floats:
        """α, where `precision` is s²/σ²."""
        nu = self.degrees_of_freedom if math.isfinite(self.degrees_of_freedom) else 0.0
        return np.hstack([steps * precision, -nu * (precision - 1) / 2])

    def _row_scores(self, steps: Floats, precision: Floats) -> Floats:
        """Each row's log likelihood."""
        residuals, moves = self.rows.residuals, (self.rows.basis @ steps.T).T
        squares = (residuals - moves) ** 2
        if self.score_residuals is not residuals:
            squares -= 2 * (self.score_residuals - residuals) * moves
        copies = np.transpose(self.rows.copies)
        return np.asarray((copies * np.log(precision) - precision * squares) / 2)


@dataclass(frozen=True)
class LeastSquares:
    names: list[str]
    posterior: StudentPosterior
    r_squared: float
    factor: Factor
    within: Within

    def residuals(self) -> Floats:
        """Times the roots of the weights."""
        return self.factor.combine(np.concatenate([-self.posterior.estimate, [1]])[:, None])[:, 0]

    def root_from_codes(self, factor: LevelFactor) -> Floats:
        """Of the coefficients' covariance, without each row's influence on every one."""

        def sandwich_form(sandwich: Sandwich) -> Floats:
            levels, size = factor.split(range(len(self.names))), len(self.names)
            scores = sandwich.root_of_parts(*levels.scores(self.residuals()), size)
            on_basis, on_levels = np.split(scores, [levels.basis.shape[1]])
            root: Floats = levels.from_basis @ on_basis
            levels.add_levels(root, on_levels)
            return root

        return self.posterior.covariance.select(lambda: self.posterior.root, sandwich_form)


def fit_regression(
    names: Sequence[str],
    columns: Sequence[Floats] | None,
    sample: Sample,
    covariance: Covariance,
    intercept: bool = True,
    uncounted: int = 0,
) -> LeastSquares:
    """Weighted least squares of the last column on the others and the sample's fixed effects,
    which replace the intercept. ν = N − coefficients − absorbed + `uncounted`.

    Without `columns`, they are the sample's own."""
    within = Within(sample)
    intercept = intercept and not within.absorbed
    size = len(coefficient_names(names[:-1], intercept))
    # The posterior variance exists only for ν > 2.
    within.require_rows(size + 3 - uncounted)
    if columns is None:
        factor, (outcomes,) = within.factor_of(sample, names, intercept), sample.columns(names[-1:])
    else:
        factor, outcomes = within.factor(names, columns, intercept), columns[-1]
    factor.require_independent(outcome=names[-1])
    nu = within.n_obs - size - within.absorbed + uncounted
    nested = within.absorbed - within.non_nested_degrees(covariance.nests)
    inverse = invert_upper(factor.upper)
    estimate = inverse[:size, :size] @ factor.upper[:size, size]
    residual_norm = abs(factor.upper[size, size])

    def form_rows() -> Rows:
        is_coded = isinstance(factor, LevelFactor)
        orthonormal = factor.combine(inverse[:, size:] if is_coded else inverse)
        residuals = orthonormal[:, -1] * math.copysign(math.sqrt(nu), factor.upper[size, size])
        basis = UnformedBasis(factor, inverse[:, :size]) if is_coded else orthonormal[:, :size]
        return Rows(basis, residuals, within.copies)

    root = inverse[:size, :size] * (residual_norm / math.sqrt(nu))
    unexplained = residual_norm / math.sqrt(within.variation(factor, size, outcomes))
    return LeastSquares(
        factor.names[:size],
        StudentPosterior(estimate, root, nu, covariance, form_rows, nested),
        float(1 - unexplained**2),
        factor,
        within,
    )
