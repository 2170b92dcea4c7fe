"""The log posterior of a binary regression, and its peak."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.solvers.newton import Local, maximise
from melo_engine.posterior.binary.links import Link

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

    def prior_score(self, draws: Floats) -> Floats:
        return np.asarray((self.prior_target - draws @ self.prior_root.T) @ self.prior_root)

    def log_posterior(self, draws: Floats) -> Floats:
        return self.log_likelihood(draws) + self.log_prior(draws)

    def rough_score(self) -> Callable[[Floats], Floats]:
        """`score` to about three digits, at several times its speed."""
        rows = self.rows.astype(np.float32)
        weighted = rows if self.weights is None else rows * self.weights[:, None].astype(np.float32)
        return lambda draws: self.link.rough_slope(draws.astype(np.float32) @ rows.T) @ weighted

    def without_prior(self) -> "Density":
        return replace(self, prior_root=np.zeros((0, self.rows.shape[1])), prior_target=np.zeros(0))

    def with_rows(self, extra: Floats) -> "Density":
        weights = None if self.weights is None else np.append(self.weights, np.ones(len(extra)))
        return replace(self, rows=np.vstack([self.rows, extra]), weights=weights)

    def peak(self, start: Floats) -> Ellipsoid:
        """The mode, and the inverse curvature there."""
        return Ellipsoid(*maximise(self._local, start, "The peak of the likelihood"))

    def _local(self, point: Floats) -> Local:
        logs, slopes, curvatures = self.derivatives(point)
        return Local(
            float(logs.sum() + self.log_prior(point)),
            slopes @ self.rows + self.prior_score(point),
            (self.rows.T * curvatures) @ self.rows + self.prior_root.T @ self.prior_root,
        )
