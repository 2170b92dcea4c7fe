"""An outcome of 0 or 1, which is 1 with probability F(x′β) for a symmetric F."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Self

from melo_engine.common.options import Options
from melo_engine.data.design.builder import Design
from melo_engine.data.design.outcomes import COUNTS_HINT, require_binary
from melo_engine.data.design.trials import add_outcome, with_trials
from melo_engine.data.sample import FREQUENCY, Quotas, Sample
from melo_engine.numerics.arrays import Floats, Mask
from melo_engine.posterior.families.binary_dispersion import dispersion_warnings
from melo_engine.posterior.families.interface import Roles, add_regressors, orthonormal_rows
from melo_engine.posterior.families.single_index import SingleIndex
from melo_engine.results.warning_codes import ResultWarning


class Binary(SingleIndex):
    """A non-event at η is as likely as an event at −η, so a link needs only log F."""

    FIELDS = frozenset({"event", "trials"})
    NO_ABSORB = (
        "is not for a probit or logit, whose effects cannot be removed by demeaning. List the "
        "column in the regressors and in `categorical` instead, if each level has many rows."
    )

    @staticmethod
    @abstractmethod
    def log_cdf(index: Floats) -> Floats:
        """log F(η), quickly: near zero it keeps decimal places, not significant digits."""

    @staticmethod
    @abstractmethod
    def log_cdf_slopes(index: Floats) -> tuple[Floats, Floats, Floats]:
        """log F(η), its slope, and minus its curvature."""

    @staticmethod
    @abstractmethod
    def log_cdf_higher(index: Floats, slope: Floats, curvature: Floats) -> tuple[Floats, Floats]:
        """The third and fourth derivatives of log F(η)."""

    @staticmethod
    @abstractmethod
    def log_cdf_rough_slope(index: Floats) -> Floats:
        """The slope of log F(η) to about three digits, in the precision of η."""

    @classmethod
    def read(
        cls, design: Design, roles: Roles, intercept: bool, options: Options, quotas: Quotas
    ) -> Sample:
        trials = None if roles.trials is None else str(roles.trials)
        add_regressors(design, add_outcome(design, roles.outcome, roles.event, trials), roles)
        return with_trials(design.build(intercept), roles.outcome, trials, design)

    @classmethod
    def of(
        cls, sample: Sample, outcome: str, regressors: Sequence[str], intercept: bool
    ) -> tuple[Self, Floats]:
        outcomes, *columns = sample.columns([outcome, *regressors])
        require_binary(outcome, outcomes, COUNTS_HINT)
        rows, upper = orthonormal_rows(regressors, columns, intercept, len(outcomes))
        return cls(rows, sample.weights, outcomes), upper

    @classmethod
    def support_of(cls, sample: Sample, outcome: str) -> float:
        (outcomes,), frequencies = sample.columns([outcome]), sample.carried.get(FREQUENCY)
        n_events = float(outcomes.sum() if frequencies is None else outcomes @ frequencies)
        return max(0, min(n_events, sample.n_obs - n_events))

    @cached_property
    def signs(self) -> Floats:
        return 2 * self.outcomes - 1

    def logs(self, index: Floats) -> Floats:
        index *= self.signs
        return self.log_cdf(index)

    def slopes(self, index: Floats) -> tuple[Floats, Floats, Floats]:
        logs, slopes, curvatures = self.log_cdf_slopes(index * self.signs)
        slopes *= self.signs
        return logs, slopes, curvatures

    def higher(self, index: Floats, slopes: Floats, curvatures: Floats) -> tuple[Floats, Floats]:
        third, fourth = self.log_cdf_higher(index * self.signs, slopes * self.signs, curvatures)
        return third * self.signs, fourth

    def rough_slopes(self, index: Floats) -> Floats:
        signs = self.signs.astype(index.dtype)
        index *= signs
        return self.log_cdf_rough_slope(index) * signs

    def fisher_information(self, index: Floats) -> Floats:
        return self.log_cdf_slopes(index)[1] * self.log_cdf_slopes(-index)[1]

    def recession_rows(self) -> Floats:
        return self.rows * self.signs[:, None]

    def without(self, separated: Mask) -> tuple[Self, Mask]:
        return self.subset(~separated), ~separated

    def warnings(self, sample: Sample, point: Floats, options: Options) -> list[ResultWarning]:
        return dispersion_warnings(
            sample, lambda: self.slopes(self.rows @ point)[0], len(point), options
        )
