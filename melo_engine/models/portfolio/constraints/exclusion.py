"""Assets that the constraints hold at zero, which are no part of the estimate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from melo_engine.data.sample import Sample
from melo_engine.numerics.arrays import Floats, Mask, chosen


@dataclass(frozen=True, eq=False)
class Universe:
    """The request's assets, and which of them the estimate uses."""

    assets: list[str]
    investable: Mask

    @classmethod
    def of(cls, sample: Sample, risk_free: float | str, excluded: frozenset[str]) -> "Universe":
        """A named risk-free rate is the sample's last column."""
        assets = sample.names[:-1] if isinstance(risk_free, str) else sample.names
        investable = np.ones(len(assets), dtype=bool)
        # With every asset excluded, the constraints are refused as infeasible.
        if excluded and not excluded.issuperset(assets):
            investable[:] = [asset not in excluded for asset in assets]
        return cls(list(assets), investable)

    @cached_property
    def is_whole(self) -> bool:
        return bool(np.count_nonzero(self.investable) == len(self.investable))

    @property
    def excluded(self) -> list[str]:
        return chosen(self.assets, ~self.investable)

    def investable_sample(self, sample: Sample, of_moments: bool = False) -> Sample:
        """A risk-free rate after the assets stays."""
        if self.is_whole:
            return sample
        kept = np.ones(len(sample.names), dtype=bool)
        kept[: len(self.assets)] = self.investable
        values = np.asarray(sample.values)[kept]
        if of_moments:
            values = values[:, np.append(True, self.investable)]
        return replace(sample, names=chosen(sample.names, kept), values=values)

    def padded(self, values: Floats, axis: int = -1) -> Floats:
        """With zeros for the excluded assets along that axis."""
        if self.is_whole:
            return values
        shape = list(values.shape)
        shape[axis] = len(self.assets)
        whole = np.zeros(shape)
        np.moveaxis(whole, axis, 0)[self.investable] = np.moveaxis(values, axis, 0)
        return whole

    def by_asset(self, weights: Floats) -> dict[str, float]:
        return dict(zip(self.assets, self.padded(weights).tolist(), strict=True))

    def padded_covariance(self, covariance: Floats) -> Floats:
        """For trading. An excluded asset ends exactly at its target of zero, so any variance gives
        the same trades; the average one keeps the program well scaled."""
        if self.is_whole:
            return covariance
        stand_ins = np.diag(~self.investable * covariance.diagonal().mean())
        return np.asarray(self.padded(self.padded(covariance), axis=0) + stand_ins)
