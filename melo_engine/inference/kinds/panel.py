"""Standard errors for a panel, with the small-sample factors and degrees of freedom of fixest."""

import math

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.common.options import Options
from melo_engine.data.sample import PERIOD, UNIT, Sample
from melo_engine.inference.kinds.clustered import Groups
from melo_engine.inference.kinds.newey_west import NeweyWest, captured_share
from melo_engine.numerics.arrays import Floats
from melo_engine.numerics.distributions import critical_t, t_cdf
from melo_engine.results.warning_codes import ResultWarning

FEW_PERIODS = 100
"""With 50 periods and common shocks, a 95% interval covers 90%."""
LEAST_COVERAGE = 0.93
"""As `_expected_coverage` puts it, which is about a point above what simulations show."""
NOTABLE_DEPENDENCE, BEYOND_CHANCE = 0.5, 5
"""How far a period's units may add to each other's variance: as a share of it, and in standard
deviations of that share among independent units."""


class _OverPeriods(NeweyWest):
    def __init__(self, sample: Sample, options: Options) -> None:
        super().__init__(sample, options)
        self._periods = Groups(sample.carried[PERIOD])
        self._n_periods = self._periods.count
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
    _dependence = 1.0

    def _timeline(self, sample: Sample) -> Floats:
        """The units end to end, with more than the lags between them."""
        periods = sample.carried[PERIOD]
        steps = np.diff(periods, prepend=periods[0])
        steps[np.flatnonzero(np.diff(sample.carried[UNIT])) + 1] = np.inf
        return np.asarray(np.minimum(steps, self._lags + 2).cumsum())

    def centred_sums(self, influence: Floats) -> Floats:
        centred = influence - influence.mean(axis=0)
        together, apart = (
            np.einsum("ij,ij->j", sums, sums)
            for sums in (self._periods.sums(centred), self._by_period(centred))
        )
        self._dependence = float(np.fmax.reduce(together / apart, initial=self._dependence))
        return super().centred_sums(influence)

    def _assumption_warnings(self) -> list[ResultWarning]:
        by_chance = BEYOND_CHANCE * math.sqrt(2 / self._n_periods)
        if self._dependence - 1 < max(NOTABLE_DEPENDENCE, by_chance):
            return super()._assumption_warnings()
        message = (
            "Newey–West errors take a panel's units as independent, but their errors move "
            f"together: a period's sum varies {self._dependence:.2g} times as much as it then "
            "would. The standard errors are too small. Absorb the periods' effects, or use "
            "standard_errors 'driscoll_kraay'."
        )
        return [ResultWarning("unreliable_interval", message)]


class DriscollKraay(_OverPeriods):
    """Newey–West on each period's sum over the units, which may then depend on each other in any
    way (Driscoll and Kraay, 1998)."""

    def _timeline(self, sample: Sample) -> Floats:
        return np.unique(sample.carried[PERIOD])

    def _by_period(self, rows: Floats) -> Floats:
        return self._periods.sums(rows)

    def _assumption_warnings(self) -> list[ResultWarning]:
        count, rho = self._n_periods, self._persistence
        if count < FEW_PERIODS:
            cause = f"there are only {count}"
        elif found := super()._assumption_warnings():
            return found
        elif rho > 2 / math.sqrt(count) and self._expected_coverage() < LEAST_COVERAGE:
            cause = f"{count:,} are few for errors with an autocorrelation of {rho:.2f}"
        else:
            return []
        message = (
            f"Driscoll–Kraay errors rest on the periods, and {cause}. "
            "The standard errors are probably too small, and the intervals and sets too short. "
            "Absorb the periods' effects, and cluster on the panel's units."
        )
        return [ResultWarning("unreliable_interval", message)]

    def _expected_coverage(self) -> float:
        """Of a 95% interval. The lags and the centring each miss some of the variance, and
        Bartlett's weights leave it 1.5·T/(lags + 1) degrees of freedom."""
        count, width = self._n_periods, self._lags + 1
        share = captured_share(self._persistence, self._lags) * (count - width) / (count - 1)
        return 2 * t_cdf(critical_t(0.95, count - 1) * math.sqrt(share), 1.5 * count / width) - 1
