"""Newey and West's (1987) standard errors for a time series."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.common.options import Options
from melo_engine.data.sample import PERIOD, Sample
from melo_engine.inference.kinds.interface import Sandwich
from melo_engine.numerics.arrays import Floats
from melo_engine.results.warning_codes import ResultWarning, Severity

MOST_LAGS_PER_ROW = 0.25


class NeweyWest(Sandwich):
    """Periods that are up to `hac_lags` apart are dependent, under Bartlett's weights."""

    def __init__(self, sample: Sample, options: Options) -> None:
        super().__init__(sample, options)
        assert options.hac_lags is not None
        self._lags = options.hac_lags
        periods = sample.carried.get(PERIOD, np.arange(self.n_rows))
        # The weights are the overlaps of windows of lags + 1 periods. A window's sum changes only
        # where a row enters or leaves it.
        width = self._lags + 1
        changes = np.union1d(periods, periods + width)
        self._entered = np.searchsorted(periods, changes[:-1], side="right")
        self._left = np.searchsorted(periods, changes[:-1] - width, side="right")
        self._spans = np.sqrt(np.diff(changes) / width)[:, None]

    @staticmethod
    def settled(options: Options, sample: Sample) -> Options:
        if options.hac_lags is None:
            return replace(options, hac_lags=math.floor(4 * (sample.n_rows / 100) ** (2 / 9)))
        if options.hac_lags >= sample.n_rows:
            raise InputError(
                "too_few_rows",
                f"`hac_lags` is {options.hac_lags:,}, and must be less than the {sample.n_rows:,} "
                "rows. Leave it out for the default.",
            )
        return options

    @property
    def n_groups(self) -> int:
        return self.n_obs

    def sum_within(self, rows: Floats) -> Floats:
        totals = np.zeros((len(rows) + 1, rows.shape[1]))
        np.cumsum(rows, axis=0, out=totals[1:])
        return np.asarray((totals[self._entered] - totals[self._left]) * self._spans)

    def centred_sums(self, influence: Floats) -> Floats:
        return self.sum_within(influence - influence.mean(axis=0))

    def warnings(
        self,
        names: Sequence[str],
        row_weights: Callable[[], Floats],
        gravest: Severity = "critical",
    ) -> list[ResultWarning]:
        if self._lags <= MOST_LAGS_PER_ROW * self.n_rows:
            return []
        message = (
            f"{self._lags:,} lags are many for {self.n_rows:,} periods, so the standard errors are "
            "probably too small and the intervals and sets too short. Lower `hac_lags`."
        )
        return [ResultWarning("unreliable_interval", message)]
