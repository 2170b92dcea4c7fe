"""An equation's coefficients without each cluster in turn, exactly and with no refit.

A k-class estimate needs only the regressions of [y, X] on all the exogenous variables and on the
equation's own. Leaving a cluster out takes e′ẽ from either one's residual cross-product, where e
are the cluster's residuals and ẽ those that it has in the fit to the other clusters.
"""

from dataclasses import dataclass

import numpy as np

from melo_engine.inference.kinds.jackknife import ClusterJackknife
from melo_engine.numerics.arrays import Floats, Mask
from melo_engine.numerics.leave_out import SINGULAR


@dataclass(frozen=True)
class LeftOut:
    """Each array but the first has a leading axis of clusters. The columns are [y, X]."""

    errors: Floats
    """Each row's reduced-form residuals in the fit without its cluster."""
    explained: Floats
    unexplained: Floats
    """What the cluster adds to the cross-products of the excluded projection and the errors."""
    included: Floats
    """What it adds to the projection on W."""
    lost_instruments: Floats
    lost_degrees: Floats
    """What it adds to L and to ν."""

    @classmethod
    def of(
        cls,
        kind: ClusterJackknife,
        included: Floats,
        excluded: Floats,
        errors: Floats,
        projection: Floats,
    ) -> "LeftOut":
        """The first three are an equation's rows, and `projection` is that on `excluded`."""
        net = errors + excluded @ projection
        on_all, on_own = kind.left_out([included, excluded], errors), kind.left_out([included], net)
        kind.note_unidentified(included, on_own.unidentified)

        def products(left: Floats, right: Floats) -> Floats:
            return np.stack([kind.ways[0].sums(left, column) for column in right.T], axis=2)

        unexplained = products(errors, on_all.residuals)
        return cls(
            on_all.residuals,
            products(net, on_own.residuals) - unexplained,
            unexplained,
            products(included, on_own.residuals),
            on_all.n_unidentified - on_own.n_unidentified,
            kind.free_observations() - on_all.n_unidentified,
        )

    def moves(
        self, excluded: Floats, errors: Floats, slopes: Floats, basis: Floats, shrinkages: Floats
    ) -> tuple[Floats, Mask]:
        """How far β, and the projection of y − Xβ on W at the whole sample's X, move from
        `slopes`; and the clusters without which β has no estimate, whose own moves are left out.

        In the columns of `basis`, the whole sample's H is the identity.
        """
        change = np.zeros((len(slopes) + 1,) * 2)
        change[:, 0], change[1:, 1:] = np.append(1, -slopes), basis
        excluded, errors = excluded @ change, errors @ change
        moments = errors.T @ errors - change.T @ self.unexplained @ change
        moments *= shrinkages[:, None, None]
        moments += excluded.T @ excluded - change.T @ self.explained @ change
        curvatures, directions = np.linalg.eigh(moments[:, 1:, 1:])
        is_flat = np.abs(curvatures) <= SINGULAR
        inverses = np.where(is_flat, 0, 1 / np.where(is_flat, 1, curvatures))
        steps = np.matvec(directions, inverses * np.vecmat(moments[:, 1:, 0], directions)) @ basis.T
        rest = np.matvec(self.included, np.column_stack([-np.ones(len(steps)), slopes + steps]))
        return np.hstack([steps, rest]), np.asarray(is_flat.any(axis=1))
