"""Standard errors for a panel, with the small-sample factors and degrees of freedom of fixest."""

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.common.options import Options
from melo_engine.data.sample import PERIOD, UNIT, Sample
from melo_engine.inference.kinds.clustered import Groups
from melo_engine.inference.kinds.newey_west import NeweyWest, count_periods
from melo_engine.numerics.arrays import Floats
from melo_engine.results.warning_codes import ResultWarning

FEW_PERIODS = 20


class _OverPeriods(NeweyWest):
    def __init__(self, sample: Sample, options: Options) -> None:
        super().__init__(sample, options)
        self._n_periods = count_periods(sample)
        if self._n_periods < 2:
            raise InputError(
                "too_few_rows",
                "All the rows used are in one period. Use standard_errors 'robust'.",
            )

    @property
    def n_groups(self) -> int:
        return self._n_periods

    def degrees(self, residual: float) -> float:
        return self._n_periods - 1


class PanelNeweyWest(_OverPeriods):
    """Units are independent, and each is a series of its own."""

    PERSISTENCE_REMEDY = "Raise `hac_lags`, or cluster on the panel's units."

    def _timeline(self, sample: Sample) -> Floats:
        """The units end to end, with more than the lags between them."""
        periods = sample.carried[PERIOD]
        steps = np.diff(periods, prepend=periods[0])
        steps[np.flatnonzero(np.diff(sample.carried[UNIT])) + 1] = np.inf
        return np.asarray(np.minimum(steps, self._lags + 2).cumsum())


class DriscollKraay(_OverPeriods):
    """Newey–West on each period's sum over the units, which may then depend on each other in any
    way (Driscoll and Kraay, 1998)."""

    def __init__(self, sample: Sample, options: Options) -> None:
        super().__init__(sample, options)
        self._periods = Groups(sample.carried[PERIOD])

    def _timeline(self, sample: Sample) -> Floats:
        return np.unique(sample.carried[PERIOD])

    def _by_period(self, rows: Floats) -> Floats:
        return self._periods.sums(rows)

    def _length_warnings(self) -> list[ResultWarning]:
        if self._n_periods >= FEW_PERIODS:
            return super()._length_warnings()
        message = (
            f"Driscoll–Kraay errors rest on the periods, and there are only {self._n_periods}. "
            "The standard errors are probably too small, and the intervals and sets too short. "
            "Absorb the periods' effects, and cluster on the panel's units."
        )
        return [ResultWarning("unreliable_interval", message)]
