"""What an average effect compares, and over which rows."""

from dataclasses import dataclass
from typing import Literal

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
