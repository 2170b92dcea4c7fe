"""White's (1980) standard errors."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from melo_engine.common.options import Options
from melo_engine.data.sample import WEIGHT, Sample
from melo_engine.inference.kinds.interface import Sandwich
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.products import Product, centred_root
from melo_engine.results.warning_codes import ResultWarning, Severity

FEW_HEAVY_ROWS = 15


class Robust(Sandwich):
    """Observations are independent, with any variances."""

    def __init__(self, sample: Sample, options: Options) -> None:
        super().__init__(sample, options)
        self._weights = sample.carried.get(WEIGHT)

    @property
    def n_groups(self) -> int:
        return self.n_obs

    def sum_within(self, rows: Floats) -> Floats:
        return rows if self.frequencies is None else rows / np.sqrt(self.frequencies)[:, None]

    def _with_sparse(self, dense: Floats, wide: sparse.csr_array) -> Floats:
        if self.frequencies is None:
            return centred_root(dense, wide, np.ones(self.n_rows))
        roots = np.sqrt(self.frequencies)
        return centred_root(self.sum_within(dense), sparse.diags_array(1 / roots) @ wide, roots)

    def warnings(
        self,
        names: Sequence[str],
        row_weights: Callable[[], Floats | Product],
        max_severity: Severity = "critical",
    ) -> list[ResultWarning]:
        if self._weights is None:
            return []
        # A row's share of a variance goes with the square of its weight.
        copies, squares = 1 if self.frequencies is None else self.frequencies, self._weights**2
        count = float(np.sum(copies * squares) ** 2 / np.sum(copies * squares**2))
        if count >= min(FEW_HEAVY_ROWS, self.n_obs / 4):
            return []
        message = (
            f"The weights are so uneven that the standard errors rest on about {count:.0f} rows. "
            "They are probably too small, and the intervals and sets too short. Trim the largest "
            "weights, or compare the unweighted result."
        )
        return [ResultWarning("unreliable_interval", message)]
