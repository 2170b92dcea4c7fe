"""Standard errors that are clustered on one column or on two."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from melo_engine.common.errors import InputError
from melo_engine.common.options import Options
from melo_engine.data.sample import CLUSTER, SECOND_CLUSTER, Sample
from melo_engine.inference.few_clusters import (
    FEW_EFFECTIVE_CLUSTERS,
    effective_clusters,
    few_clusters,
)
from melo_engine.inference.kinds.interface import Sandwich
from melo_engine.numerics.arrays import Floats, Integers, row_norms
from melo_engine.numerics.codes import distinct_whole, indicators, is_nested
from melo_engine.numerics.factor import BLOCK_CELLS
from melo_engine.numerics.products import Product, Scaled, Scattered, centred_root
from melo_engine.results.warning_codes import ResultWarning, Severity, gravest_first

NOTABLE_REPAIR = 0.01
"""Of a variance. Less is the rounding, or the Monte Carlo noise, of a singular matrix."""
FEW_ROWS = 5000
"""So few are copied sooner than a sparse matrix is set up."""
MOST_CROSSED_LEVELS, MOST_CROSSED_CELLS = 1000, 25_000_000
FEWEST_FOR_JACKKNIFE = 1.5
"""Clusters that bear on an estimate. With one, the jackknife errs as much as the plain errors."""


class Groups:
    """The rows of each label."""

    def __init__(self, labels: Floats) -> None:
        distinct, self.codes = distinct_whole(labels)
        self.count = len(distinct)
        self._membership = indicators(self.codes, self.count).T

    def sums(self, rows: Floats, scale: Floats | None = None) -> Floats:
        """Of the rows, each times its `scale`."""
        if len(rows) <= FEW_ROWS:
            return np.asarray(self._membership @ (rows if scale is None else rows * scale[:, None]))
        membership = self._membership
        if scale is not None:
            membership = sparse.csc_array(
                (scale, membership.indices, membership.indptr), membership.shape
            )
        if rows.ndim == 2 and rows.shape[1] and rows.flags.f_contiguous:
            return np.column_stack([membership @ column for column in rows.T])
        return np.asarray(membership @ rows)

    def scattered_sums(self, part: Scattered) -> sparse.csr_array:
        return sparse.csr_array((part.values, (self.codes, part.codes)), (self.count, part.width))

    def effective(self, weights: Floats | Product) -> Floats:
        """How many groups bear on each column of row weights, or a floor that is plenty."""
        if not isinstance(weights, Product):
            return effective_clusters(self.sums((weights / np.abs(weights).max(axis=0)) ** 2))
        if len(self.codes) * weights.width <= BLOCK_CELLS:
            return self.effective(weights.block(slice(None), slice(0, weights.width)))
        if weights.orthonormal:
            # No group has a larger share of a column's squares than its rows' total leverage.
            by_row = sum(row_norms(basis) ** 2 for basis in weights.bases)
            if (floor := 1 / self.sums(np.asarray(by_row)).max()) >= FEW_EFFECTIVE_CLUSTERS:
                return np.full(weights.width, floor)
        counts, most = [], max(1, 16 * BLOCK_CELLS // self.count)
        for first in range(0, weights.width, most):
            width = min(most, weights.width - first)
            leverages = np.zeros((self.count, width))
            step = max(2 * BLOCK_CELLS // width, 2 * self.count)
            for start in range(0, len(self.codes), step):
                rows = slice(start, start + step)
                block = weights.block(rows, slice(first, first + width))
                leverages += indicators(self.codes[rows], self.count).T @ np.square(block, block)
            counts.append(effective_clusters(leverages))
        return np.concatenate(counts)

    def nests(self, levels: Floats) -> bool:
        return is_nested(levels, self.codes)


class Clustered(Sandwich):
    """Clusters are independent, with any dependence within."""

    def __init__(self, sample: Sample, options: Options) -> None:
        super().__init__(sample, options)
        roles = (role for role in (CLUSTER, SECOND_CLUSTER) if role in sample.carried)
        self.ways = [Groups(sample.carried[role]) for role in roles]
        self._effects = sample.effects
        if self.n_groups < 2:
            raise InputError(
                "one_cluster",
                "All rows are in one cluster, which leaves no variation to measure. "
                "Cluster on another column, or use standard_errors 'robust'.",
            )

    @property
    def n_groups(self) -> int:
        return min(way.count for way in self.ways)

    def sum_within(self, rows: Floats) -> Floats:
        return self.ways[0].sums(rows)

    def centred_sums(self, influence: Floats) -> Floats:
        sums = self.sum_within(influence)
        return np.asarray(sums - sums.mean(axis=0))

    def _sums_of_parts(self, parts: Sequence[Scaled], scattered: Sequence[Scattered]) -> Floats:
        if len(self.ways) > 1:
            return super()._sums_of_parts(parts, scattered)
        (way,) = self.ways
        sums = np.hstack([way.sums(part.columns, part.scale) for part in parts])
        if scattered:
            wide = sparse.hstack(list(map(way.scattered_sums, scattered)), "csr")
            # With many clusters, most of these sums are zero.
            if way.count > max(wide.shape[1], 10 * wide.nnz / wide.shape[1]):
                return centred_root(sums, wide, np.ones(way.count))
            sums = np.hstack([sums, wide.toarray()])
        return np.asarray(sums - sums.mean(axis=0))

    def degrees(self, residual: float) -> float:
        return self.n_groups - 1

    def nests(self, levels: Floats) -> bool:
        return any(way.nests(levels) for way in self.ways)

    def least_squares_warnings(
        self, names: Sequence[str], row_weights: Callable[[], Floats | Product]
    ) -> list[ResultWarning]:
        if len(self.ways) > 1:
            return self.warnings(names, row_weights)
        (way,) = self.ways
        counts = way.effective(row_weights())
        found = few_clusters(names, counts, way.count, "critical")
        if found and counts.min() >= FEWEST_FOR_JACKKNIFE and self._allows_jackknife():
            found[0].message += " With standard_errors 'cluster_jackknife' they err far less."
        return found

    def _allows_jackknife(self) -> bool:
        crossed = crossed_levels(self._effects, self.ways[0].codes)
        return sum(crossed.values()) <= most_crossed_levels(self.n_rows)

    def warnings(
        self,
        names: Sequence[str],
        row_weights: Callable[[], Floats | Product],
        max_severity: Severity = "critical",
    ) -> list[ResultWarning]:
        weights = row_weights()
        found = [
            few_clusters(names, way.effective(weights), way.count, max_severity)
            for way in self.ways
        ]
        for place, warnings in zip(
            ("first", "second"), found if len(found) > 1 else (), strict=False
        ):
            for warning in warnings:
                warning.message = f"By the {place} column of `cluster`: {warning.message}"
        return gravest_first(warning for warnings in found for warning in warnings)[:1]


class TwoWay(Clustered):
    """Rows are dependent if they share either cluster: V₁ + V₂ − V₁₂, with the small-sample factor
    of the fewer clusters (Cameron, Gelbach and Miller, 2011)."""

    is_linear = False

    def __init__(self, sample: Sample, options: Options) -> None:
        super().__init__(sample, options)
        first, second = self.ways
        self._cells = Groups(first.codes * float(second.count) + second.codes)
        self._is_repaired = False

    def sum_within(self, rows: Floats) -> Floats:
        """The two one-way sums, shrunk in the directions in which they count the cells twice."""
        one_way = [way.sums(rows) for way in self.ways]
        variances = [np.vecdot(sums.T, sums.T) for sums in one_way]
        scale = np.sqrt(sum(variances))
        is_known = np.isfinite(scale)
        scale = np.where(is_known & (scale > 0), scale, 1)
        both, cells = (
            np.where(is_known, sums / scale, 0)
            for sums in (np.vstack(one_way), self._cells.sums(rows))
        )
        basis, strengths, directions = np.linalg.svd(both, full_matrices=False)
        rank = np.count_nonzero(strengths > 1e-9 * strengths[0])
        basis, strengths, directions = basis[:, :rank], strengths[:rank], directions[:rank]
        shared = cells @ directions.T / strengths
        # Where V₁ + V₂ is the identity, negative eigenvalues become zero, whatever the units.
        twice, turn = np.linalg.eigh(shared.T @ shared)
        shrink = (turn * np.sqrt(np.maximum(1 - twice, 0))) @ turn.T
        sums: Floats = basis @ (shrink * strengths) @ directions

        exact = np.vecdot(both.T, both.T) - np.vecdot(cells.T, cells.T)
        self._is_repaired |= bool(
            (np.vecdot(sums.T, sums.T) > (1 + NOTABLE_REPAIR) * exact + 1e-12).any()
        )
        # A variance that was negative would be left at zero, so it takes the larger one-way one.
        lost = exact <= 0
        sums[:, lost] = both[:, lost] * (np.sqrt(np.maximum(*variances)) / scale)[lost]
        return np.asarray(np.where(is_known, sums * scale, np.nan))

    def centred_sums(self, influence: Floats) -> Floats:
        return Sandwich.centred_sums(self, influence)

    def root_of_scores(self, scores: Floats, n_coefficients: float = 1) -> Floats:
        """The repair of a negative variance depends on the axes, so take the scores' own."""
        axes = np.linalg.eigh(scores.T @ scores)[1]
        return np.asarray(axes @ self.root_of(scores @ axes, n_coefficients))

    def warnings(
        self,
        names: Sequence[str],
        row_weights: Callable[[], Floats | Product],
        max_severity: Severity = "critical",
    ) -> list[ResultWarning]:
        found = super().warnings(names, row_weights, max_severity)
        message = (
            "A two-way covariance was not positive, as happens with few clusters or with dummies "
            "of them. Its negative eigenvalues were set to zero, and a negative variance to "
            "the larger one-way variance. Compare the errors clustered on each column alone."
        )
        return (
            [*found, ResultWarning("repaired_covariance", message)] if self._is_repaired else found
        )


def crossed_levels(effects: dict[str, Floats], clusters: Floats | Integers) -> dict[str, int]:
    """The number of levels of each effect that is not nested in the clusters."""
    return {
        name: int(codes.max()) + 1
        for name, codes in effects.items()
        if not is_nested(codes, clusters)
    }


def most_crossed_levels(n_rows: int) -> int:
    """How many of those the jackknife takes, since it must form their dummies."""
    return min(MOST_CROSSED_LEVELS, MOST_CROSSED_CELLS // n_rows)
