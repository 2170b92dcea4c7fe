"""The log posterior of a binary regression, and its peak."""

from dataclasses import dataclass, replace

import numpy as np

from melo_engine.common.errors import numerical_failure
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.factor import invert_upper
from melo_engine.posterior.binary.links import Link

NEWTON_STEPS = 200
BLOCK_CELLS = 2**16


@dataclass(frozen=True)
class Ellipsoid:
    """A centre and a scale matrix root·root′: a normal approximation, or a proposal."""

    centre: Floats
    root: Floats


@dataclass(frozen=True)
class Density:
    """Σ wᵢ·log F(rowᵢ·β) − ½‖prior_root·β − prior_target‖², each row signed by its outcome."""

    link: Link
    rows: Floats
    prior_root: Floats
    prior_target: Floats
    weights: Floats | None = None

    def by_row(self, draws: Floats) -> Floats:
        """Each row's weighted log likelihood at each draw."""
        logs = self.link.log_cdf(draws @ self.rows.T)
        if self.weights is not None:
            logs *= self.weights
        return logs

    def log_likelihood(self, draws: Floats) -> Floats:
        step = max(1, BLOCK_CELLS // len(self.rows))
        blocks = (draws[start : start + step] for start in range(0, len(draws), step))
        return np.concatenate([self.by_row(block).sum(axis=1) for block in blocks])

    def score(self, draws: Floats) -> Floats:
        """The log likelihood's gradient at each draw."""
        return self.derivatives(draws)[1] @ self.rows

    def series(self, point: Floats) -> tuple[Floats, Floats]:
        """Each row's weighted log likelihood, and four Taylor coefficients in its index."""
        index = self.rows @ point
        logs, slopes, curvatures = self.link.derivatives(index)
        third, fourth = self.link.higher(index, slopes, curvatures)
        series = np.array([slopes, curvatures / -2, third / 6, fourth / 24])
        if self.weights is None:
            return logs, series
        return logs * self.weights, series * self.weights

    def derivatives(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's weighted log likelihood, its slope in the index, and minus its curvature."""
        logs, slopes, curvatures = self.link.derivatives(points @ self.rows.T)
        if self.weights is None:
            return logs, slopes, curvatures
        return logs * self.weights, slopes * self.weights, curvatures * self.weights

    def log_prior(self, draws: Floats) -> Floats:
        gaps = draws @ self.prior_root.T - self.prior_target
        return np.asarray(-np.einsum("...i,...i->...", gaps, gaps) / 2)

    def with_rows(self, extra: Floats) -> "Density":
        weights = None if self.weights is None else np.append(self.weights, np.ones(len(extra)))
        return replace(self, rows=np.vstack([self.rows, extra]), weights=weights)

    def peak(self, start: Floats) -> Ellipsoid:
        """The mode and the inverse curvature there, by Newton's method with step halving."""
        point, (height, slope, curvature) = start, self._local(start)
        for _ in range(NEWTON_STEPS):
            hessian = (self.rows.T * curvature) @ self.rows + self.prior_root.T @ self.prior_root
            root = invert_upper(np.linalg.cholesky(hessian).T)
            gap = self.prior_root @ point - self.prior_target
            pull = (slope @ self.rows - gap @ self.prior_root) @ root
            step = root @ pull
            if pull @ pull < 1e-16 * max(1.0, -height):
                return Ellipsoid(point + step, root)
            floor = height - 1e-12 * abs(height)
            height, slope, curvature = self._local(point + step)
            while height < floor:
                step = step / 2
                height, slope, curvature = self._local(point + step)
            point = point + step
        raise numerical_failure("The peak of the likelihood")

    def _local(self, point: Floats) -> tuple[float, Floats, Floats]:
        log_likelihood, slope, curvature = self.derivatives(point)
        return float(log_likelihood.sum() + self.log_prior(point)), slope, curvature
