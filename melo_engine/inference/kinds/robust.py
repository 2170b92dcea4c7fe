"""White's (1980) standard errors."""

import numpy as np

from melo_engine.common.options import Options
from melo_engine.data.sample import FREQUENCY, Sample
from melo_engine.inference.kinds.interface import Sandwich
from melo_engine.numerics.arrays import Floats


class Robust(Sandwich):
    """Observations are independent, with any variances."""

    def __init__(self, sample: Sample, options: Options) -> None:
        super().__init__(sample, options)
        self._frequencies = sample.carried.get(FREQUENCY)

    @property
    def n_groups(self) -> int:
        return self.n_obs

    def sum_within(self, rows: Floats) -> Floats:
        return rows if self._frequencies is None else rows / np.sqrt(self._frequencies)[:, None]

    def centred_sums(self, influence: Floats) -> Floats:
        mean = influence.sum(axis=0) / self.n_obs
        if self._frequencies is None:
            return np.asarray(influence - mean)
        return self.sum_within(influence - np.outer(self._frequencies, mean))
