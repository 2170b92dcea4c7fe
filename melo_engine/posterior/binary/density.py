"""The log posterior of a binary regression, and its peak."""

from dataclasses import dataclass, replace

import numpy as np

from melo_engine.common.errors import numerical_failure
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.factor import invert_upper
from melo_engine.posterior.binary.links import Link

NEWTON_STEPS = 200


@dataclass(frozen=True)
class Ellipsoid:
    """A centre and a scale matrix root·root′: a normal approximation, or a proposal."""

    centre: Floats
    root: Floats


@dataclass(frozen=True)
class Density:
    """Σ log F(rowᵢ·β) − ½‖prior_root·β − prior_target‖², each row signed by its outcome."""

    link: Link
    rows: Floats
    prior_root: Floats
    prior_target: Floats

    def log_prior(self, draws: Floats) -> Floats:
        gaps = draws @ self.prior_root.T - self.prior_target
        return np.asarray(-np.einsum("...i,...i->...", gaps, gaps) / 2)

    def with_rows(self, extra: Floats) -> "Density":
        return replace(self, rows=np.vstack([self.rows, extra]))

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
        log_likelihood, slope, curvature = self.link.derivatives(self.rows @ point)
        return float(log_likelihood.sum() + self.log_prior(point)), slope, curvature
