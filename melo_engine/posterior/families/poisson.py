"""Poisson regression: the outcome's mean is exposure·exp(x′β)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from melo_engine.common.errors import InputError, quote
from melo_engine.common.options import Options
from melo_engine.data.design.builder import Design
from melo_engine.data.sample import Quotas, Sample
from melo_engine.numerics.arrays import Floats, Integers, Mask
from melo_engine.numerics.factor import triangulate
from melo_engine.posterior.families.interface import Roles, add_regressors, orthonormal_rows
from melo_engine.posterior.families.single_index import SingleIndex
from melo_engine.posterior.responses import EXPONENTIAL

EXPOSURE = "exposure"
"""The role under which rows carry theirs."""
LARGEST_LOG_MEAN = 500.0
LARGEST_ROUGH_LOG_MEAN = 60.0


@dataclass(frozen=True)
class PoissonLikelihood(SingleIndex):
    FIELDS = frozenset({"exposure"})
    RESPONSE = EXPONENTIAL
    CELL_COST = 0.3

    offsets: Floats
    """The logs of the exposures."""

    @classmethod
    def read(
        cls, design: Design, roles: Roles, intercept: bool, options: Options, quotas: Quotas
    ) -> Sample:
        outcome = design.add_number(roles.outcome)
        if roles.exposure is not None:
            design.add_number(roles.exposure)
        add_regressors(design, outcome, roles)
        sample = design.build(intercept)
        (outcomes,) = sample.columns([roles.outcome])
        faults = [(outcomes < 0, roles.outcome, "a Poisson regression's outcome is not negative")]
        if roles.exposure is not None:
            sample.carried[EXPOSURE] = exposures = sample.columns([roles.exposure])[0]
            faults += [
                (
                    exposures < 0,
                    roles.exposure,
                    "an exposure is not negative. Send it, not its log",
                ),
                ((exposures == 0) & (outcomes > 0), roles.exposure, "its outcome is above zero"),
            ]
        for flags, column, rule in faults:
            if flags.any():
                row = int(flags.argmax())
                raise InputError(
                    "invalid_outcome",
                    f"{quote(column)} is {sample.columns([column])[0][row]:g} in "
                    f"{design.table.row_name(int(design.kept_rows[row]))}, but {rule}.",
                )
        if not outcomes.any():
            raise InputError("constant_column", f"The outcome {quote(roles.outcome)} is all zero.")
        return sample

    @classmethod
    def of(
        cls, sample: Sample, outcome: str, regressors: Sequence[str], intercept: bool
    ) -> tuple[Self, Floats]:
        outcomes, *columns = sample.columns([outcome, *regressors])
        rows, upper = orthonormal_rows(regressors, columns, intercept, len(outcomes))
        return cls(rows, sample.weights, outcomes, log_exposures(sample)), upper

    @classmethod
    def support_of(cls, sample: Sample, outcome: str) -> float:
        return (
            float(np.average(sample.columns([outcome])[0], weights=sample.weights)) * sample.n_obs
        )

    @cached_property
    def _constants(self) -> Floats:
        return np.asarray(special.gammaln(self.outcomes + 1))

    def logs(self, index: Floats) -> Floats:
        index += self.offsets
        means = np.exp(np.minimum(index, LARGEST_LOG_MEAN, out=index))
        index *= self.outcomes
        index -= self._constants
        return np.asarray(np.subtract(index, means, out=index))

    def slopes(self, index: Floats) -> tuple[Floats, Floats, Floats]:
        means = self.fisher_information(index)
        return self.logs(index.copy()), self.outcomes - means, means

    def higher(self, index: Floats, slopes: Floats, curvatures: Floats) -> tuple[Floats, Floats]:
        return -curvatures, -curvatures

    def rough_slopes(self, index: Floats) -> Floats:
        index += self.offsets.astype(index.dtype)
        return self.outcomes.astype(index.dtype) - np.exp(np.minimum(index, LARGEST_ROUGH_LOG_MEAN))

    def fisher_information(self, index: Floats) -> Floats:
        return np.asarray(np.exp(np.minimum(index + self.offsets, LARGEST_LOG_MEAN)))

    def start(self) -> Floats:
        """Least squares on the logs of rough means, weighted by those means."""
        means = first_means(self.outcomes, self.offsets)
        roots = np.sqrt(self._weighted(means))
        return np.linalg.lstsq(self.rows * roots[:, None], (np.log(means) - self.offsets) * roots)[
            0
        ]

    def recession_rows(self) -> Floats:
        """A zero's index may fall. No other row's may move, which their triangle says as well."""
        fixed = triangulate(self.rows[self.outcomes > 0])
        return np.vstack([-self.rows[self.outcomes == 0], fixed, -fixed])

    def without(self, separated: Mask) -> tuple[Self, Mask]:
        zeros, kept = np.flatnonzero(self.outcomes == 0), np.ones(len(self.rows), dtype=bool)
        kept[zeros] = ~separated[: len(zeros)]
        return self.subset(kept), kept

    def subset(self, rows: Mask | Integers) -> Self:
        return replace(super().subset(rows), offsets=self.offsets[rows])


def log_exposures(sample: Sample) -> Floats:
    exposures = sample.carried.get(EXPOSURE)
    return np.zeros(sample.n_rows) if exposures is None else np.asarray(np.log(exposures))


def first_means(outcomes: Floats, offsets: Floats) -> Floats:
    """Halfway between each outcome and the common rate, so positive and in the outcome's units."""
    exposures = np.exp(offsets - offsets.max())
    return np.asarray((outcomes + exposures * (outcomes.sum() / exposures.sum())) / 2)
