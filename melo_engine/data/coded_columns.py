"""Columns among which dummies are kept as codes, and made only when they are asked for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import overload

import numpy as np

from melo_engine.numerics.arrays import Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class Dummies:
    """Columns of which a row fills only that of its code, and none if its code is `width`."""

    width: int
    codes: Integers
    amounts: Floats | None = None
    """What it fills that column with, where that is not 1."""

    def column(self, place: int) -> Floats:
        return np.where(self.codes == place, 1.0 if self.amounts is None else self.amounts, 0.0)

    def at_rows(self, rows: Mask | Integers) -> "Dummies":
        amounts = None if self.amounts is None else self.amounts[rows]
        return Dummies(self.width, self.codes[rows], amounts)

    def only(self, places: list[int]) -> "Dummies":
        renumbered = np.full(self.width + 1, len(places))
        renumbered[places] = np.arange(len(places))
        return Dummies(len(places), renumbered[self.codes], self.amounts)


Part = Floats | Dummies


class CodedColumns(Sequence[Floats]):
    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = parts
        self.places = [
            (index, place)
            for index, part in enumerate(parts)
            for place in range(part.width if isinstance(part, Dummies) else 1)
        ]
        """For each column: which part it is in, and where."""
        self._made: dict[tuple[int, int], Floats] = {}

    def __len__(self) -> int:
        return len(self.places)

    @overload
    def __getitem__(self, position: int) -> Floats: ...
    @overload
    def __getitem__(self, position: slice) -> Sequence[Floats]: ...
    def __getitem__(self, position: int | slice) -> Floats | Sequence[Floats]:
        if isinstance(position, slice):
            return only(self, range(len(self))[position])
        index, place = key = self.places[position]
        if not isinstance(part := self.parts[index], Dummies):
            return part
        if key not in self._made:
            self._made[key] = part.column(place)
        return self._made[key]


def of_parts(parts: Sequence[Part]) -> Sequence[Floats]:
    made = [part for part in parts if not isinstance(part, Dummies)]
    return made if len(made) == len(parts) else CodedColumns(parts)


def parts_of(columns: Sequence[Floats] | Floats) -> Sequence[Part]:
    return columns.parts if isinstance(columns, CodedColumns) else list(columns)


def at_rows(columns: Sequence[Floats] | Floats, rows: Mask | Integers) -> list[Part]:
    return [
        part.at_rows(rows) if isinstance(part, Dummies) else part[rows]
        for part in parts_of(columns)
    ]


def only(columns: Sequence[Floats] | Floats, positions: Iterable[int]) -> Sequence[Floats]:
    if not isinstance(columns, CodedColumns):
        return [columns[position] for position in positions]
    parts: list[Part] = []
    for index, own in groupby((columns.places[at] for at in positions), key=lambda pair: pair[0]):
        part = columns.parts[index]
        parts.append(part.only([place for _, place in own]) if isinstance(part, Dummies) else part)
    return of_parts(parts)
