"""Some of a sample's rows, for a fit that finds it cannot use them all."""

from dataclasses import replace

import numpy as np

from melo_engine.data.design.carried import renumbered
from melo_engine.data.sample import EFFECT, FREQUENCY, PERIOD, WEIGHT, Sample
from melo_engine.numerics.arrays import Integers, Mask


def subsample(sample: Sample, rows: Mask | Integers) -> Sample:
    """The others leave holes in a time series. The caller says in `used` why they went."""
    carried = {PERIOD: np.arange(float(sample.n_rows))} | sample.carried
    carried = {
        role: renumbered(values[rows]) if role.startswith(EFFECT) else values[rows]
        for role, values in carried.items()
    }
    if WEIGHT in carried:
        carried[WEIGHT] /= np.average(carried[WEIGHT], weights=carried.get(FREQUENCY))
    return replace(sample, values=[column[rows] for column in sample.values], carried=carried)
