"""Plots of estimates and intervals as lanes along one axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import ClassVar, Literal

from melo_engine import Estimate, Result
from melo_service.report.axis import Axis
from melo_service.report.numerals import Piece, confidence_set, ends, measured
from melo_service.report.wording import Label

Kind = Literal["melo", "robust", "credible", "plug-in", "other"]

MAX_AXIS_GROWTH = 3
"""How many widths of the first lanes the axis may grow, each way, to hold the others."""


@dataclass(frozen=True)
class Series:
    """A point, intervals or both, in the data's units."""

    name: str
    kind: Kind
    point: float | None = None
    pieces: Sequence[Piece] = ()
    std_error: float = 0.0
    remark: str = ""

    @property
    def values(self) -> list[float]:
        found = [self.point, *(end for piece in self.pieces for end in piece)]
        return [value for value in found if value is not None]


@dataclass(frozen=True)
class Segment:
    start: float
    end: float
    runs_left: bool
    runs_right: bool


@dataclass(frozen=True)
class Lane:
    """A series placed on an axis."""

    name: str
    kind: Kind
    point: float | None
    segments: list[Segment]
    remark: str
    remark_at_right: bool


@dataclass(frozen=True)
class Strip:
    label: Label | None
    axis: Axis
    lanes: list[Lane]


@dataclass(frozen=True)
class Strips:
    shape: ClassVar[str] = "strips"
    title: str
    caption: str
    strips: list[Strip]


def strip(label: Label | None, core: Sequence[float], series: Sequence[Series]) -> Strip:
    axis = Axis.around(core, [value for one in series for value in one.values], MAX_AXIS_GROWTH)
    return Strip(label, axis, [place(one, axis) for one in series])


def place(series: Series, axis: Axis) -> Lane:
    """What the axis cannot hold is written out in place of being drawn."""
    segments = [
        Segment(axis.position(low), axis.position(high), low < axis.low, high > axis.high)
        for low, high in map(ends, series.pieces)
        if low <= axis.high and high >= axis.low
    ]
    point, remark, at_right = series.point, series.remark, False
    if point is not None and point not in axis:
        text, at_right = f"{measured(point, series.std_error)}, off the scale", point > axis.high
        pointing = f"{text} →" if at_right else f"← {text}"
        point, remark = None, text if segments else pointing
    elif point is None and series.pieces:
        unbounded = any(math.isinf(end) for piece in series.pieces for end in ends(piece))
        if unbounded or not all(value in axis for value in series.values):
            remark = confidence_set(series.pieces, series.std_error)
    position = None if point is None else axis.position(point)
    return Lane(series.name, series.kind, position, segments, remark, at_right)


def normal_series(name: str, kind: Kind, point: float, std_error: float, result: Result) -> Series:
    margin = -NormalDist().inv_cdf((1 - result.settings.confidence_level) / 2) * std_error
    return Series(name, kind, point, [(point - margin, point + margin)], std_error)


def melo_series(entry: Estimate) -> Series:
    return Series("MELO", "melo", entry.estimate, [entry.confidence_interval], entry.std_error)


def plug_in_series(entry: Estimate, result: Result, name: str = "Plug-in") -> Series:
    if entry.plug_in is None:
        return Series(name, "plug-in", remark="does not exist")
    return normal_series(name, "plug-in", entry.plug_in.estimate, entry.plug_in.std_error, result)
