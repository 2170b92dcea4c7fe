"""What an average effect compares, and over which rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from melo_engine.results.display import ABSENT, ShownColumn, ShownTable, number

Contrast = Literal["slope", "difference", "ratio"]


@dataclass(slots=True)
class AveragedEffect:
    """An average effect, with its defaults filled in."""

    name: str
    """Its estimate's name."""
    variable: str
    """What changes."""
    contrast: Contrast
    """What is averaged."""
    between: tuple[float | str, float | str] | None
    """The variable's two values, from and to. Null for a slope."""
    by: dict[str, str]
    """The column and level of the rows that are averaged. Empty for all rows."""
    n_obs: int
    """The observations in those rows."""


def effect_tables(effects: Sequence[AveragedEffect]) -> list[ShownTable]:
    def end(effect: AveragedEffect, place: int) -> str:
        value = effect.between[place] if effect.between else ABSENT
        return value if isinstance(value, str) else number(value)

    cells = {
        "name": [each.name for each in effects],
        "variable": [each.variable for each in effects],
        "contrast": [str(each.contrast) for each in effects],
        "from": [end(each, 0) for each in effects],
        "to": [end(each, 1) for each in effects],
    }
    columns = [ShownColumn(heading, own, is_numeric=False) for heading, own in cells.items()]
    columns.append(ShownColumn("observations", [f"{each.n_obs:,}" for each in effects]))
    return [ShownTable("What the average effects compare", columns)] if effects else []
