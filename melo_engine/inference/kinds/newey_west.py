"""Newey and West's (1987) standard errors for a time series."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.common.options import Options
from melo_engine.data.sample import PERIOD, Sample
from melo_engine.inference.kinds.interface import Sandwich
from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.numerics.products import Product
from melo_engine.numerics.work import CELL
from melo_engine.results.warning_codes import ResultWarning, Severity

MOST_LAGS_PER_ROW = 0.25
LEAST_CAPTURED = 0.75
"""With less of the variance than this, a 95% interval covers 91% at best."""


class NeweyWest(Sandwich):
    """Periods that are up to `hac_lags` apart are dependent, under Bartlett's weights."""

    def __init__(self, sample: Sample, options: Options) -> None:
        super().__init__(sample, options)
        assert options.hac_lags is not None
        self._lags, self._starts, self._persistence = options.hac_lags, _starts(sample), 0.0
        periods = sample.carried.get(PERIOD, np.arange(self.n_rows))
        # The weights are the overlaps of windows of lags + 1 periods. A window's sum changes only
        # where a row enters or leaves it.
        width = self._lags + 1
        # A merge, which is much quicker than numpy's union.
        changes = np.sort(np.append(periods, periods + width), kind="stable")
        changes = changes[np.diff(changes, prepend=-np.inf) > 0]
        self._entered = np.searchsorted(periods, changes[:-1], side="right")
        self._left = np.searchsorted(periods, changes[:-1] - width, side="right")
        self._spans = np.sqrt(np.diff(changes) / width)[:, None]

    @staticmethod
    def work(n_rows: int, n_columns: int) -> float:
        return Sandwich.work(n_rows, n_columns) + n_rows * (30 + 8 * n_columns) * CELL

    @staticmethod
    def settled(options: Options, sample: Sample) -> Options:
        count = len(_starts(sample))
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
        totals = np.zeros((len(rows) + 1, rows.shape[1]))
        np.cumsum(rows, axis=0, out=totals[1:])
        sums = totals.take(self._entered, axis=0)
        sums -= totals.take(self._left, axis=0)
        sums *= self._spans
        return sums

    def centred_sums(self, influence: Floats) -> Floats:
        is_grouped = len(self._starts) < len(influence)
        series = np.add.reduceat(influence, self._starts) if is_grouped else influence
        series = series - series.mean(axis=0)
        lagged = np.einsum("ij,ij->j", series[1:], series[:-1])
        correlations = lagged / np.einsum("ij,ij->j", series, series)
        self._persistence = float(np.fmax.reduce(correlations, initial=self._persistence))
        return super().centred_sums(influence)

    def warnings(
        self,
        names: Sequence[str],
        row_weights: Callable[[], Floats | Product],
        max_severity: Severity = "critical",
    ) -> list[ResultWarning]:
        count, rho = len(self._starts), self._persistence
        if self._lags > MOST_LAGS_PER_ROW * count:
            cause, remedy = (
                f"{self._lags:,} lags are many for {count:,} periods",
                "Lower `hac_lags`.",
            )
        elif rho > 3 / math.sqrt(count) and _captured_share(rho, self._lags) < LEAST_CAPTURED:
            cause = f"Errors persist (autocorrelation {rho:.2f}) beyond {self._lags:,} lags"
            remedy = "Raise `hac_lags`, or model the persistence."
        else:
            return []
        message = (
            f"{cause}, so the standard errors are probably too small and the intervals and sets "
            f"too short. {remedy}"
        )
        return [ResultWarning("unreliable_interval", message)]


def _starts(sample: Sample) -> Integers:
    """Each period's first row. Counts out of trials have two rows in a period."""
    periods = sample.carried.get(PERIOD, np.arange(sample.n_rows))
    return np.flatnonzero(np.diff(periods, prepend=-np.inf))


def _captured_share(rho: float, lags: int) -> float:
    """Of a first-order autoregression's long-run variance, under Bartlett's weights."""
    return 1 - 2 * rho * (1 - rho ** (lags + 1)) / ((lags + 1) * (1 - rho**2))
