"""Axes. Positions are percentages, so that a plot stretches while its text doesn't."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from melo_service.report.numerals import figure, magnitude

MARGIN = 0.06
MOST_TICKS = 6
LONGEST_ROW = 24
"""Characters of tick labels that fit side by side on a phone."""
NARROWEST = 1e-12
"""Relative to its ends. Floating point cannot divide a narrower axis."""
LARGEST_END = 1e306
MONEY_UNITS = ((1e9, "bn"), (1e6, "m"), (1e3, "k"))


@dataclass(frozen=True)
class Tick:
    position: float
    text: str


@dataclass(frozen=True)
class Axis:
    low: float
    high: float

    @classmethod
    def holding(cls, values: Iterable[float]) -> Self:
        finite = [max(min(v, LARGEST_END), -LARGEST_END) for v in values if math.isfinite(v)]
        low, high = min(finite), max(finite)
        size = max(abs(low), abs(high))
        if size < 1 / LARGEST_END / NARROWEST:
            return cls(-1.0, 1.0)
        margin = MARGIN * (high - low if high - low > NARROWEST * size else size)
        return cls(low - margin, high + margin)

    @classmethod
    def around(cls, core: Iterable[float], others: Iterable[float], max_growth: float) -> "Axis":
        """Holds `core`, and those `others` that are within `max_growth` times its width."""
        core = list(core)
        inner = cls.holding(core)
        room = max_growth * (inner.high - inner.low)
        return cls.holding(core + [v for v in others if inner.low - room <= v <= inner.high + room])

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def position(self, value: float) -> float:
        """From 0 to 100; what lies beyond an end is at that end."""
        inside = min(max(value, self.low), self.high)
        return round((inside - self.low) / (self.high - self.low) * 100, 2)

    @property
    def ticks(self) -> list[Tick]:
        step, values = self.round_values()
        return [Tick(self.position(value), figure(value, step, digits=1)) for value in values]

    def round_values(self, least_step: float = 0.0) -> tuple[float, list[float]]:
        """A round step, and its multiples on the axis."""
        least = max((self.high - self.low) / MOST_TICKS, least_step)
        unit = 10.0 ** magnitude(least)
        step = next(size * unit for size in (1, 2, 5, 10) if size * unit >= least)
        multiples = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return step, [k * step for k in multiples]

    @property
    def sparse_ticks(self) -> list[Tick]:
        """Those whose labels fit in a row. Zero is always one of them, if the axis has it."""
        ticks = self.ticks
        fitting = max(LONGEST_ROW // max(len(tick.text) for tick in ticks), 1)
        stride = math.ceil(len(ticks) / fitting)
        zero = next((n for n, tick in enumerate(ticks) if tick.text in ("0", "0%")), 0)
        return ticks[zero % stride :: stride]


class WholeAxis(Axis):
    """For years and counts: ticks at whole numbers, with no separator of thousands."""

    @property
    def ticks(self) -> list[Tick]:
        return [Tick(self.position(value), f"{value:.0f}") for value in self.round_values(1)[1]]


class PercentAxis(Axis):
    """Its values are fractions."""

    @property
    def ticks(self) -> list[Tick]:
        step, values = self.round_values()
        return [Tick(self.position(v), f"{figure(100 * v, 100 * step, digits=1)}%") for v in values]


class MoneyAxis(Axis):
    """Thousands and millions are abbreviated, so that more ticks fit."""

    @property
    def ticks(self) -> list[Tick]:
        step, values = self.round_values()
        unit, suffix = next((each for each in MONEY_UNITS if each[0] <= 2 * step < 1e12), (1, ""))
        return [
            Tick(self.position(v), figure(v / unit, step / unit, digits=1) + (suffix if v else ""))
            for v in values
        ]


class LogAxis(Axis):
    """Its ends and values are logarithms to base ten. Its ticks show the numbers themselves."""

    @property
    def ticks(self) -> list[Tick]:
        if self.high - self.low < 1:
            step, values = Axis(10**self.low, 10**self.high).round_values()
            return [Tick(self.position(math.log10(v)), figure(v, step, digits=1)) for v in values]
        powers = self.round_values(1)[1]
        if self.high - self.low < 3:
            decades = range(math.floor(self.low), math.ceil(self.high))
            powers = [decade + math.log10(size) for decade in decades for size in (1, 2, 5)]
        return [Tick(self.position(p), figure(10**p, digits=1)) for p in powers if p in self]
