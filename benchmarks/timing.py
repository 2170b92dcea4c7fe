"""Interleaved timing, and the rows of the table that it fills."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

FEWEST_ROUNDS = 5
TURN_SECONDS = 0.02


def medians(*works: Callable[[], object], seconds: float = 4.0) -> list[float]:
    """Each work's median seconds a call. They take turns, so that noise falls on all alike."""
    for work in works:
        work()
    times: list[list[float]] = [[] for _ in works]
    rounds, deadline = 0, time.perf_counter() + seconds
    while rounds < FEWEST_ROUNDS or time.perf_counter() < deadline:
        rounds += 1
        for work, taken in zip(works, times, strict=True):
            turn_ends = time.perf_counter() + TURN_SECONDS
            while (start := time.perf_counter()) < turn_ends:
                work()
                taken.append(time.perf_counter() - start)
    return [statistics.median(taken) for taken in times]


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    other: str
    measured: str

    def markdown(self) -> str:
        return f"| {self.work} | {self.ours} | {self.other} | {self.measured} |"


HEADER = "| Work | MELO | Against | Measured |\n|---|---|---|---|"


def digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def duration(seconds: float) -> str:
    return f"{digits(1000 * seconds)} ms"


def faster(work: str, ours: float, peer: str, theirs: float) -> Row:
    ratio = theirs / ours
    against = f"{peer}, {duration(theirs)}"
    return Row(work, duration(ours), against, f"{digits(ratio)}× faster")


def near_floor(work: str, ours: float, floor: str, theirs: float) -> Row:
    ratio = ours / theirs
    against, measured = f"{floor}, {duration(theirs)}", f"{digits(ratio)}× its time"
    return Row(work, duration(ours), against, measured)


def unmeasured(work: str, needs: str) -> Row:
    return Row(work, "", f"needs {needs}", "not measured")
