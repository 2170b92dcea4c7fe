"""A fit of some of the rows, which shows cheaply whether the whole fit may be refused."""

from dataclasses import replace
from typing import Any

import numpy as np

from melo_engine.data.design.subsample import subsample
from melo_engine.models.steps import Prepared, fit

SCREENED_SHARE = 0.1
ROWS_PER_COLUMN = 3
N_BLOCKS = 20
"""Runs of rows keep a panel's units together, and several runs span data that is sorted."""


def can_screen(prepared: Prepared[Any]) -> bool:
    """Not without rows, nor where a share of them is too few for the columns."""
    sample = prepared.sample
    fewest = max(ROWS_PER_COLUMN * sample.n_made, N_BLOCKS)
    return not prepared.specification.stand_in and SCREENED_SHARE * sample.n_rows >= fewest


def passes_screen(prepared: Prepared[Any]) -> bool:
    """Collinear columns, and fields that don't suit the columns, are faults in any of the rows.
    Only the whole fit can confirm a fault, since some rows may have one that all have not."""
    n_rows = prepared.sample.n_rows
    starts = np.arange(N_BLOCKS) * n_rows // N_BLOCKS
    rows = (starts[:, None] + np.arange(int(SCREENED_SHARE * n_rows / N_BLOCKS))).ravel()
    try:
        sample = replace(subsample(prepared.sample, rows), warnings=[])
        fit(replace(prepared, sample=sample)).check_method()
    # These rows have not passed the checks of reading, so a fit may fail on them in any way.
    except Exception:
        return False
    return True
