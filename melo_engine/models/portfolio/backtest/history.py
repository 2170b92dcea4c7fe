"""The sample as a backtest reads it: a window at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.data.sample import TIME, Sample
from melo_engine.models.portfolio.constraints.exclusion import Universe
from melo_engine.models.portfolio.moments.sample import SampleMoments, summarise
from melo_engine.numerics.arrays import Floats

SECONDS_PER_DAY = 86_400


@dataclass(frozen=True)
class History:
    universe: Universe
    investable: Sample
    """A row for each asset that may be held, then one for the risk-free rate if that has a name."""
    all_returns: Floats
    """In shape (assets, periods). An excluded asset may have gaps anywhere."""
    risk_free: float | str

    @classmethod
    def of(
        cls, sample: Sample, risk_free: float | str, excluded: frozenset[str] = frozenset()
    ) -> "History":
        universe = Universe.of(sample, risk_free, excluded)
        all_returns = np.asarray(sample.values)[: len(universe.assets)]
        return cls(universe, universe.investable_sample(sample), all_returns, risk_free)

    @cached_property
    def values(self) -> Floats:
        return np.asarray(self.investable.values)

    @property
    def names(self) -> list[str]:
        return self.investable.names

    @property
    def times(self) -> Floats | None:
        return self.investable.carried.get(TIME)

    @property
    def n_periods(self) -> int:
        return len(self.values[0])

    @property
    def returns(self) -> Floats:
        """Of the investable assets, in shape (assets, periods)."""
        return self.values[:-1] if isinstance(self.risk_free, str) else self.values

    @property
    def rates(self) -> Floats:
        if isinstance(self.risk_free, str):
            return np.asarray(self.values[-1])
        return np.full(self.n_periods, self.risk_free)

    def moments(self, window: slice) -> SampleMoments:
        return summarise(Sample(self.names, self.values[:, window]), self.risk_free, None)

    def dates(self, periods: Sequence[int]) -> list[str] | None:
        """When those periods end, in ISO 8601."""
        if self.times is None:
            return None
        moments = np.round(self.times[list(periods)]).astype("datetime64[s]")
        if (self.times % SECONDS_PER_DAY).any():
            return [str(moment) for moment in moments]
        return [str(day) for day in moments.astype("datetime64[D]")]

    @contextmanager
    def naming(self, window: slice) -> Iterator[None]:
        """Say in which window a refusal arose."""
        try:
            yield
        except InputError as error:
            name = f"periods {window.start + 1:,} to {window.stop:,}"
            if dates := self.dates([window.start, window.stop - 1]):
                name += f" ({dates[0]} to {dates[1]})"
            raise InputError(error.code, f"In the `backtest.window` of {name}: {error}") from None
