"""The IV closed form, against linearmodels and against one QR."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from linearmodels.iv import IV2SLS
from linearmodels.iv.results import IVResults

from benchmarks.data import estimate_market, market
from benchmarks.timing import Row, faster, medians, near_floor
from melo_engine.numerics.arrays import Floats

SIZES = ((64, 0), (3010, 14), (200_000, 10))


def by_linearmodels(matrix: Floats) -> object:
    """The columns are y, x, z, the controls and a constant."""
    fit = IV2SLS(matrix[:, 0], matrix[:, 3:], matrix[:, 1], matrix[:, 2]).fit(cov_type="unadjusted")
    assert isinstance(fit, IVResults)
    return fit.params, fit.std_errors, fit.first_stage.diagnostics


def measure() -> Iterator[Row]:
    for rows, controls in SIZES:
        data = market(rows, controls)
        matrix = np.array([*data.values(), np.ones(rows)]).T
        ours, theirs, factoring = medians(
            partial(estimate_market, data),
            partial(by_linearmodels, matrix),
            partial(np.linalg.qr, matrix, mode="r"),
        )
        work = f"IV, N = {rows:,}, {controls} controls"
        yield faster(work, ours, "linearmodels", theirs)
    yield near_floor(work, ours, "one QR", factoring)
