"""The means of some columns in each group of rows, each group with its own covariance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from melo_engine.common.options import Options
from melo_engine.data.design.groups import BY, are_dependent, independent_units, split_rows
from melo_engine.data.sample import CLUSTER, FREQUENCY, Sample
from melo_engine.inference.covariance import NO_ROWS, covariance_of
from melo_engine.inference.kinds.interface import Covariance
from melo_engine.numerics.arrays import Floats, Integers, Mask, row_norms
from melo_engine.numerics.factor import triangulate
from melo_engine.posterior.monte_carlo import ROUNDING, Averages, Batch, Run, Terms, sample_directly
from melo_engine.posterior.student import StudentPosterior
from melo_engine.results.warning_codes import ResultWarning

MEANS_PRIOR = "flat on each group's means and on the log of their scale"
FEWEST_DEGREES = 3
"""With fewer, the posterior would have no variance, and MELO would not exist."""


@dataclass(frozen=True, kw_only=True)
class MeansPosterior(StudentPosterior):
    """Independent blocks, each Student's t about its means with their sampling covariance as scale.

    A block is a group, or all of them where they share clusters or periods. The means are in the
    order of groups, then columns. `root` is that of the posterior's covariance, so closed forms
    are a normal posterior's. Standard errors hold the covariance fixed.
    """

    scale: Floats
    """A block-diagonal root of the sampling covariance."""
    block_degrees: Floats
    group_degrees: Floats
    """One less than each group's observations, or clusters."""
    row_covariance: Covariance
    groups: Integers
    leverage: Floats
    """Each row's weight in its group's means, for a row of unit variance."""
    influence: Floats
    """Each row's on its group's means, shape (rows, columns)."""
    carried: dict[str, Floats]

    @property
    def reference_degrees(self) -> float:
        """The most that any combination of the means has."""
        return float(sum(self.block_degrees.tolist()))

    def sampling_root(self, gradients: Floats) -> Floats:
        return gradients @ self.scale

    def model_root(self, jacobian: Floats) -> Floats:
        return np.asarray(jacobian[:, :-1] / _inflation(self.block_degrees, len(self.estimate)))

    def group_roots(self, gradients: Floats) -> Floats:
        """Each group's part of `sampling_root`, shape (groups, gradients, any)."""
        count, size = len(self.group_degrees), len(self.estimate)
        by_group = gradients.reshape(len(gradients), count, -1).swapaxes(0, 1)
        return np.asarray(by_group @ self.scale.reshape(count, -1, size))

    def degrees_of(self, variances: Floats) -> Floats:
        """Welch and Satterthwaite's, for sums of the groups' variances, shape (groups, sums)."""
        shares = variances / variances.sum(axis=0)
        degrees = 1 / (shares**2 / self.group_degrees[:, None]).sum(axis=0)
        degrees[~np.isfinite(degrees)] = min(self.group_degrees.tolist())
        return np.asarray(np.minimum(degrees, self.reference_degrees))

    def degrees_for(self, gradients: Floats) -> Floats:
        if len(self.group_degrees) == 1:
            return np.full(len(gradients), min(self.group_degrees[0], self.reference_degrees))
        return self.degrees_of((self.group_roots(gradients) ** 2).sum(axis=2))

    def skewness(self, gradient: Floats) -> float:
        """Of the sampling distribution of gradient·θ̂, as a sum over observations or clusters."""
        by_row = gradient.reshape(len(self.group_degrees), -1)[self.groups]
        parts = np.einsum("ij,ij->i", self.influence, by_row)
        copies = self.carried.get(FREQUENCY, 1.0)
        if CLUSTER in self.carried:
            parts, copies = np.bincount(self.carried[CLUSTER].astype(np.intp), parts), 1.0
        spread = np.sqrt(parts @ (parts / copies))
        if not spread > ROUNDING * (np.abs(gradient) @ np.abs(self.estimate)):
            return 0.0
        each = parts / copies / spread
        return float((each * each) @ (parts / spread))

    @property
    def is_constant(self) -> Mask:
        """The means of a column that is constant in their group, though it varies in another."""
        spreads = row_norms(self.scale).reshape(len(self.group_degrees), -1)
        varies = spreads > ROUNDING * spreads.max(axis=0)
        return np.asarray(~varies & varies.any(axis=0)).ravel()

    def cluster_warnings(self, names: Sequence[str], gradients: Floats) -> list[ResultWarning]:
        def row_weights() -> Floats:
            # Pooled, since a group of few clusters may show a small spread by chance.
            spread = row_norms(self.scale).reshape(len(self.group_degrees), -1).max(axis=0)
            sizes = np.linalg.norm(gradients.reshape(len(names), -1, len(spread)) * spread, axis=2)
            return np.asarray(sizes.T[self.groups] * self.leverage[:, None])

        return self.row_covariance.least_squares_warnings(names, row_weights)

    def sample(
        self, terms: Callable[[Floats], Terms], width: int, options: Options, scored: bool
    ) -> tuple[Averages, Run]:
        nu, size = np.maximum(self.block_degrees, FEWEST_DEGREES), len(self.estimate)
        inflation = _inflation(self.block_degrees, size)

        def draw(generator: np.random.Generator, groups: Integers) -> Batch:
            normals = generator.standard_normal((len(groups), size))
            precisions = generator.chisquare(nu, (len(groups), len(nu))) / nu
            sharpness = np.repeat(np.sqrt(precisions), size // len(nu), axis=1)
            draws = self.estimate + (normals / sharpness) @ self.scale.T
            # The last statistic, log RSS, is held fixed.
            score = np.pad(normals * sharpness * inflation, ((0, 0), (0, 1))) if scored else None
            return Batch(groups, terms(draws), score)

        return sample_directly(draw, size + width, options, finite_variance=nu.min() > 4)


def fit_means(sample: Sample, options: Options) -> MeansPosterior:
    groups = sample.carried[BY].astype(np.intp)
    members, units = split_rows(groups), independent_units(sample)
    weights = np.ones(sample.n_rows) if sample.weights is None else sample.weights
    totals = np.bincount(groups, weights)[groups]
    shares, deviations = weights / totals, np.column_stack(list(sample.values))
    means = np.empty((len(members), len(sample.names)))
    for group, rows in enumerate(members):
        # Measured from a row, so that a constant column has no variance at all.
        shifted = deviations[rows] - deviations[rows[0]]
        centre = shares[rows] @ shifted
        means[group], deviations[rows] = deviations[rows[0]] + centre, shifted - centre
    covariance = covariance_of(sample, options)
    inflation = np.sqrt(units / (units - 1))[groups] * covariance.mean_inflation(shares, groups)
    influence = deviations * (shares * inflation)[:, None]

    if are_dependent(sample, options):
        spread = np.zeros((sample.n_rows, *means.shape))
        spread[np.arange(sample.n_rows), groups] = influence
        blocks = [_sums(covariance, spread.reshape(sample.n_rows, -1), 1.0)]
        degrees = np.array([covariance.degrees(sample.n_obs - 1)], dtype=float)
    else:
        blocks, degrees = [], units - 1
        for rows, count in zip(members, units, strict=True):
            carried = {role: values[rows] for role, values in sample.carried.items()}
            own = covariance_of(Sample([BY], [carried[BY]], carried), options)
            blocks.append(_sums(own, influence[rows], np.sqrt(count * shares[rows])[:, None]))
    scale = _square_root(blocks)
    return MeansPosterior(
        estimate=means.ravel(),
        root=scale * _inflation(degrees, means.size),
        degrees_of_freedom=np.inf,
        covariance=NO_ROWS,
        scale=scale,
        block_degrees=degrees,
        group_degrees=units - 1,
        row_covariance=covariance,
        groups=groups,
        leverage=np.sqrt(weights) / totals,
        influence=influence,
        carried=sample.carried,
    )


def _sums(covariance: Covariance, influence: Floats, precision_root: Floats | float) -> Floats:
    """Rows whose cross-product is the means' covariance. Classical weights are precisions."""
    return covariance.select(
        lambda: influence / precision_root, lambda sandwich: sandwich.sum_within(influence)
    )


def _square_root(blocks: Sequence[Floats]) -> Floats:
    """Block-diagonal, from each block's `_sums`."""
    width = blocks[0].shape[1]
    root = np.zeros((width * len(blocks), width * len(blocks)))
    for start, sums in zip(range(0, len(root), width), blocks, strict=True):
        root[start : start + width, start : start + width] = triangulate(sums).T
    return root


def _inflation(block_degrees: Floats, size: int) -> Floats:
    """The standard deviation of Student's t, for each mean."""
    nu = np.maximum(block_degrees, FEWEST_DEGREES)
    return np.repeat(np.sqrt(nu / (nu - 2)), size // len(nu))
