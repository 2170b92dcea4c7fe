"""The sample as a backtest reads it: a window at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from melo_engine.common.errors import InputError
from melo_engine.data.sample import TIME, Sample
from melo_engine.models.portfolio.moments import SampleMoments, summarise
from melo_engine.models.portfolio.posterior import Posterior
from melo_engine.numerics.arrays import Floats

PosteriorOf = Callable[[SampleMoments], Posterior]
SECONDS_PER_DAY = 86_400


@dataclass(frozen=True)
class History:
    names: list[str]
    values: Floats
    """A row for each asset, then one for the risk-free rate if that has a name."""
    risk_free: float | str
    times: Floats | None

    @classmethod
    def of(cls, sample: Sample, risk_free: float | str) -> "History":
        return cls(sample.names, np.asarray(sample.values), risk_free, sample.carried.get(TIME))

    @property
    def n_periods(self) -> int:
        return len(self.values[0])

    @property
    def returns(self) -> Floats:
        """In shape (assets, periods)."""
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
