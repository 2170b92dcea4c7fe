"""The cluster jackknife (CRV3), with pyfixest's small-sample factor."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from melo_engine.common.errors import InputError, quote_all
from melo_engine.common.options import Options
from melo_engine.data.sample import CLUSTER, SECOND_CLUSTER, Sample
from melo_engine.inference.few_clusters import few_for_jackknife
from melo_engine.inference.kinds.clustered import Clustered, crossed_levels, most_crossed_levels
from melo_engine.numerics.arrays import Floats, Integers, chosen, row_norms
from melo_engine.numerics.codes import distinct_whole
from melo_engine.numerics.effects import Effects, removal_work
from melo_engine.numerics.leave_out import SINGULAR, LeaveOut, leave_out, leave_out_work
from melo_engine.numerics.products import Product, Scaled, Scattered
from melo_engine.numerics.work import factoring
from melo_engine.results.warning_codes import ResultWarning, Severity


class ClusterJackknife(Clustered):
    """How far the estimates move as each cluster is left out, which needs no refit in least
    squares: a row's influence takes its residual from the fit without its cluster."""

    def __init__(self, sample: Sample, options: Options) -> None:
        super().__init__(sample, options)
        self._weights = sample.weights
        self._unidentified: dict[int, tuple[Floats, Floats]] = {}

    @staticmethod
    def with_defaults(options: Options, sample: Sample) -> Options:
        if SECOND_CLUSTER in sample.carried:
            raise InputError(
                "invalid_request",
                "'cluster_jackknife' leaves out the clusters of one column. For two, use "
                "standard_errors 'cluster'.",
            )
        crossed = crossed_levels(sample.effects, sample.carried[CLUSTER])
        most = most_crossed_levels(sample.n_rows)
        if (count := sum(crossed.values())) > most:
            raise InputError(
                "invalid_request",
                f"'cluster_jackknife' fits the effects of {quote_all(crossed)} anew without each "
                f"cluster. They have {count:,} levels, and with {sample.n_rows:,} rows it allows "
                f"{most:,}. Absorb effects that lie within the clusters, or use standard_errors "
                "'cluster'.",
            )
        return options

    @staticmethod
    def setup_work(sample: Sample) -> float:
        clusters, n_rows = sample.carried[CLUSTER], sample.n_rows
        crossed = crossed_levels(sample.effects, clusters)
        nested = [
            int(codes.max()) + 1 for name, codes in sample.effects.items() if name not in crossed
        ]
        count, n_clusters = sum(crossed.values()), len(distinct_whole(clusters)[0])
        dummies = factoring(n_rows, count) + removal_work(n_rows, count, nested)
        return dummies + leave_out_work(n_rows, len(sample.names) + count, n_clusters)

    def score_residuals(self, basis: Floats, residuals: Floats) -> Floats:
        found = self.left_out([basis], residuals)
        self.note_unidentified(basis, found.unidentified)
        return found.residuals

    def left_out(self, parts: Sequence[Floats], residuals: Floats) -> LeaveOut:
        """Of least squares on the fixed effects and on `parts`, an orthonormal basis."""
        return leave_out([*parts, *self._crossed_basis], residuals, self.ways[0].codes)

    def note_unidentified(self, basis: Floats, directions: Floats) -> None:
        """So that an estimate which needs such a direction of `basis` gets a warning."""
        if len(directions):
            self._unidentified[id(basis)] = basis, directions[:, : basis.shape[1]]

    def free_observations(self) -> Floats:
        """Each cluster's observations, less the levels of its largest nested effect."""
        (way,) = self.ways
        levels = np.zeros(way.count)
        for codes in (each for each in self._effects.values() if way.nests(each)):
            owners = np.empty(int(codes.max()) + 1, np.intp)
            owners[codes.astype(np.intp)] = way.codes
            levels = np.maximum(levels, np.bincount(owners))
        return np.asarray(np.bincount(way.codes, self.frequencies) - levels)

    def root_of_moves(self, moves: Floats, n_coefficients: float) -> Floats:
        """`moves` has the estimates without each cluster, less those of the whole sample."""
        return self._corrected(moves, n_coefficients)

    @cached_property
    def _crossed_basis(self) -> list[Floats]:
        crossed = crossed_levels(self._effects, self.ways[0].codes)
        return [self._basis_of(crossed)] if crossed else []

    def _basis_of(self, crossed: dict[str, int]) -> Floats:
        """Orthonormal columns for these effects, net of the nested ones, which leave with their
        cluster and so need none. Rows that share all their levels are worked out once."""
        cells = np.zeros(self.n_rows, np.intp)
        for codes in self._effects.values():
            cells = distinct_whole(cells * (codes.max() + 1) + codes)[1]
        totals = np.bincount(cells, self._weights).astype(float)
        some_row = np.empty(len(totals), np.intp)
        some_row[cells] = np.arange(self.n_rows)
        levels = {name: codes[some_row] for name, codes in self._effects.items()}
        dummies = np.vstack(
            [levels[name] == np.arange(count)[:, None] for name, count in crossed.items()],
            dtype=float,
        )
        if nested := [codes for name, codes in levels.items() if name not in crossed]:
            dummies = Effects(nested, totals).remove(dummies)
        gram = (dummies * totals) @ dummies.T
        scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))[:, None]
        strengths, directions = np.linalg.eigh(gram / scale / scale.T)
        kept = strengths > SINGULAR
        by_cell = dummies.T @ (directions[:, kept] / np.sqrt(strengths[kept]) / scale)
        basis: Floats = by_cell.take(cells, axis=0)
        if self._weights is not None:
            basis *= np.sqrt(self._weights)[:, None]
        return basis

    def mean_inflation(self, shares: Floats, groups: Integers) -> Floats:
        cells = distinct_whole(self.ways[0].codes * (groups.max() + 1.0) + groups)[1]
        return np.asarray(1 / (1 - np.bincount(cells, shares)[cells]))

    def centred_sums(self, influence: Floats) -> Floats:
        """The estimates without each cluster are measured from the full sample's."""
        return self.sum_within(influence)

    def _sums_of_parts(self, parts: Sequence[Scaled], scattered: Sequence[Scattered]) -> Floats:
        assert not scattered
        return np.hstack([self.ways[0].sums(part.columns, part.scale) for part in parts])

    def least_squares_warnings(
        self, names: Sequence[str], row_weights: Callable[[], Floats | Product]
    ) -> list[ResultWarning]:
        return self.warnings(names, row_weights)

    def warnings(
        self,
        names: Sequence[str],
        row_weights: Callable[[], Floats | Product],
        max_severity: Severity = "critical",
    ) -> list[ResultWarning]:
        (way,), weights = self.ways, row_weights()
        if not isinstance(weights, Product):
            for basis, directions in self._unidentified.values():
                needed = row_norms(weights.T @ basis @ directions.T)
                if lost := chosen(names, needed > 1e-4 * row_norms(weights.T)):
                    return [unidentified_warning(lost, max_severity)]
        return few_for_jackknife(names, way.effective(weights), way.count)


def unidentified_warning(names: Sequence[str], severity: Severity = "critical") -> ResultWarning:
    message = (
        f"Without one of the clusters, {quote_all(dict.fromkeys(names))} cannot be estimated, as "
        "happens when only one is treated. The jackknife misses that cluster's own error, so the "
        "standard errors are far too small."
    )
    return ResultWarning("few_clusters", message, severity)
