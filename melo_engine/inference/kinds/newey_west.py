"""Newey and West's (1987) standard errors for a time series."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.common.options import Options
from melo_engine.data.sample import PERIOD, UNIT, Sample
from melo_engine.inference.kinds.interface import Sandwich
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.codes import distinct_whole
from melo_engine.numerics.products import Product
from melo_engine.numerics.work import CELL
from melo_engine.results.warning_codes import ResultWarning, Severity

MOST_LAGS_PER_ROW = 0.25
LEAST_CAPTURED = 0.75
"""With less of the variance than this, a 95% interval covers 91% at best."""


class NeweyWest(Sandwich):
    """Periods that are up to `hac_lags` apart are dependent, under Bartlett's weights."""

    PERSISTENCE_REMEDY = "Raise `hac_lags`, or model the persistence."

    def __init__(self, sample: Sample, options: Options) -> None:
        super().__init__(sample, options)
        assert options.hac_lags is not None
        self._lags, self._persistence = options.hac_lags, 0.0
        periods = self._timeline(sample)
        # Counts out of trials have two rows in a period.
        self._starts = np.flatnonzero(np.diff(periods, prepend=-np.inf))
        periods = periods[self._starts]
        self._breaks = np.flatnonzero(np.diff(periods) > self._lags + 1)
        # The weights are the overlaps of windows of lags + 1 periods. A window's sum changes only
        # where a row enters or leaves it.
        width = self._lags + 1
        # A merge, which is much quicker than numpy's union.
        changes = np.sort(np.append(periods, periods + width), kind="stable")
        changes = changes[np.diff(changes, prepend=-np.inf) > 0]
        self._entered = np.searchsorted(periods, changes[:-1], side="right")
        self._left = np.searchsorted(periods, changes[:-1] - width, side="right")
        self._spans = np.sqrt(np.diff(changes) / width)[:, None]

    def _timeline(self, sample: Sample) -> Floats:
        """The rising periods that the windows move over."""
        return sample.carried.get(PERIOD, np.arange(float(self.n_rows)))

    def _by_period(self, rows: Floats) -> Floats:
        return np.add.reduceat(rows, self._starts) if len(self._starts) < len(rows) else rows

    @staticmethod
    def work(n_rows: int, n_columns: int) -> float:
        return Sandwich.work(n_rows, n_columns) + n_rows * (30 + 8 * n_columns) * CELL

    @staticmethod
    def with_defaults(options: Options, sample: Sample) -> Options:
        count = count_periods(sample)
        if options.hac_lags is None:
            return replace(options, hac_lags=math.floor(4 * (count / 100) ** (2 / 9)))
        if options.hac_lags >= count:
            raise InputError(
                "too_few_rows",
                f"`hac_lags` is {options.hac_lags:,}, and must be less than the {count:,} "
                "periods. Leave it out for the default.",
            )
        return options

    @property
    def n_groups(self) -> int:
        return self.n_obs

    def sum_within(self, rows: Floats) -> Floats:
        rows = self._by_period(rows)
        totals = np.zeros((len(rows) + 1, rows.shape[1]))
        np.cumsum(rows, axis=0, out=totals[1:])
        sums = totals.take(self._entered, axis=0)
        sums -= totals.take(self._left, axis=0)
        sums *= self._spans
        return sums

    def centred_sums(self, influence: Floats) -> Floats:
        series = self._by_period(influence)
        series = series - series.mean(axis=0)
        lagged = np.einsum("ij,ij->j", series[1:], series[:-1])
        lagged -= np.einsum("ij,ij->j", series[self._breaks + 1], series[self._breaks])
        share_adjacent = 1 - len(self._breaks) / len(series)
        correlations = lagged / (share_adjacent * np.einsum("ij,ij->j", series, series))
        self._persistence = min(
            float(np.fmax.reduce(correlations, initial=self._persistence)), 0.999
        )
        return super().centred_sums(influence)

    def root_of_scores(self, scores: Floats, n_coefficients: float = 1) -> Floats:
        """From a copy, so that the warnings judge the estimates and not these arbitrary axes."""
        return copy.copy(self).root_of(scores, n_coefficients)

    def warnings(
        self,
        names: Sequence[str],
        row_weights: Callable[[], Floats | Product],
        max_severity: Severity = "critical",
    ) -> list[ResultWarning]:
        return self._assumption_warnings()

    def _assumption_warnings(self) -> list[ResultWarning]:
        count, rho = len(self._starts), self._persistence
        if self._lags > MOST_LAGS_PER_ROW * count:
            cause, remedy = (
                f"{self._lags:,} lags are many for {count:,} periods",
                "Lower `hac_lags`.",
            )
        elif rho > 3 / math.sqrt(count) and captured_share(rho, self._lags) < LEAST_CAPTURED:
            cause = f"Errors persist (autocorrelation {rho:.2f}) beyond {self._lags:,} lags"
            remedy = self.PERSISTENCE_REMEDY
        else:
            return []
        message = (
            f"{cause}, so the standard errors are probably too small and the intervals and sets "
            f"too short. {remedy}"
        )
        return [ResultWarning("unreliable_interval", message)]


def count_periods(sample: Sample) -> int:
    if (periods := sample.carried.get(PERIOD)) is None:
        return sample.n_rows
    if UNIT in sample.carried:
        return len(distinct_whole(periods)[0])
    return 1 + int(np.count_nonzero(np.diff(periods)))


def captured_share(rho: float, lags: int) -> float:
    """Of a first-order autoregression's long-run variance, under Bartlett's weights."""
    return 1 - 2 * rho * (1 - rho ** (lags + 1)) / ((lags + 1) * (1 - rho**2))
