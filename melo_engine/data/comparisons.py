"""What a sample keeps for an average effect."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from melo_engine.numerics.arrays import Floats, Integers
from melo_engine.results.effects import AveragedEffect

Columns = dict[str, float | str]
"""For each regressor that changes: one number for all rows, or the role of what they carry."""


@dataclass(frozen=True)
class Comparison:
    effect: AveragedEffect
    columns: list[Columns]
    """At the variable's two values; or for a slope, only their derivatives."""
    group: tuple[str, int] | None
    """A role, and the code that the averaged rows carry in it."""

    def rows(self, carried: Mapping[str, Floats]) -> Integers | slice:
        if self.group is None:
            return slice(None)
        return np.flatnonzero(carried[self.group[0]] == self.group[1])


def resolved(columns: Columns, carried: Mapping[str, Floats]) -> dict[str, Floats | float]:
    return {name: carried[own] if isinstance(own, str) else own for name, own in columns.items()}
