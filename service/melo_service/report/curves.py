"""Plots of lines: a fitted curve, dashed beyond the data, and paths through time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from melo_service.report.axis import Axis
from melo_service.report.strips import Kind

CURVE_STEPS = 80


@dataclass(frozen=True)
class Mark:
    """A point in the data's units, with an interval along the vertical."""

    kind: Kind
    x: float
    y: float
    interval: tuple[float, float] | None = None
    text: str = ""


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    x_name: str
    y_name: str
    x: Axis
    y: Axis

    def height(self, value: float) -> float:
        """Measured from the top, as SVG does."""
        return round(100 - self.y.position(value), 2)


@dataclass(frozen=True)
class Curve(Chart):
    shape: ClassVar[str] = "curve"
    function: Callable[[float], float]
    observed: tuple[float, float]
    marks: Sequence[Mark]
    legend: Sequence[tuple[Kind, str]]
    band: tuple[float, float] | None = None
    """An interval along the horizontal."""

    def line(self, low: float, high: float) -> str:
        return " ".join(
            f"{self.x.position(x)},{self.height(self.function(x))}" for x in steps(low, high)
        )


@dataclass(frozen=True)
class Path:
    kind: Kind
    name: str
    points: Sequence[tuple[float, float]]
    """In the axes' units."""


@dataclass(frozen=True)
class Paths(Chart):
    shape: ClassVar[str] = "paths"
    paths: Sequence[Path]
    """The first is drawn on top."""
    marks: Sequence[Mark] = ()

    def line(self, path: Path) -> str:
        return " ".join(f"{self.x.position(x)},{self.height(y)}" for x, y in path.points)


def steps(low: float, high: float) -> list[float]:
    return [low + (high - low) * (step / CURVE_STEPS) for step in range(CURVE_STEPS + 1)]
