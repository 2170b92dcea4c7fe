"""Families in which each row is an observation, whose likelihood depends on one index x′β."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from melo_engine.numerics.arrays import Floats, Integers, Mask
from melo_engine.posterior.families.interface import Derivatives, Likelihood, Series


@dataclass(frozen=True)
class SingleIndex(Likelihood):
    """The hooks take each row's index, along the last axis, and ignore the weights."""

    outcomes: Floats

    @abstractmethod
    def logs(self, index: Floats) -> Floats:
        """The log likelihoods, quickly. It may overwrite `index`."""

    @abstractmethod
    def slopes(self, index: Floats) -> tuple[Floats, Floats, Floats]:
        """The log likelihoods, their slopes, and minus their curvatures."""

    @abstractmethod
    def higher(self, index: Floats, slopes: Floats, curvatures: Floats) -> tuple[Floats, Floats]:
        """The third and fourth derivatives."""

    @abstractmethod
    def rough_slopes(self, index: Floats) -> Floats:
        """The slopes to about three digits, in the precision of `index`, which it may overwrite."""

    @abstractmethod
    def fisher_information(self, index: Floats) -> Floats:
        """The slopes' variances under the model."""

    def by_observation(self, draws: Floats) -> Floats:
        logs = self.logs(draws @ self.rows.T)
        if self.weights is not None:
            logs *= self.weights
        return logs

    def derivatives(self, points: Floats) -> Derivatives:
        logs, slopes, curvatures = map(self._weighted, self.slopes(points @ self.rows.T))
        return Derivatives(
            logs.sum(axis=-1),
            slopes @ self.rows,
            lambda: (self.rows.T * curvatures[..., None, :]) @ self.rows,
        )

    def scores(self, point: Floats, directions: Floats) -> Floats:
        slopes = self._weighted(self.slopes(self.rows @ point)[1])
        return np.asarray(self.rows @ directions * slopes[:, None])

    def score_spreads(self, point: Floats, directions: Floats) -> Floats:
        spreads = np.sqrt(self.fisher_information(self.rows @ point))
        return np.asarray(self.rows @ directions * spreads[:, None])

    def rough_score(self) -> Callable[[Floats], Floats]:
        rows = self.rows.astype(np.float32)
        weighted = rows if self.weights is None else rows * self.weights[:, None].astype(np.float32)
        return lambda draws: self.rough_slopes(draws.astype(np.float32) @ rows.T) @ weighted

    def series(self, point: Floats) -> Series:
        index = self.rows @ point
        logs, slopes, curvatures = self.slopes(index)
        third, fourth = self.higher(index, slopes, curvatures)
        coefficients = np.array([slopes, curvatures / -2, third / 6, fourth / 24])
        return Series(float(self._weighted(logs).sum()), self.rows, self._weighted(coefficients))

    def subset(self, rows: Mask | Integers) -> Self:
        weights = None if self.weights is None else self.weights[rows]
        return replace(self, rows=self.rows[rows], weights=weights, outcomes=self.outcomes[rows])
