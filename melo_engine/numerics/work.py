"""Rough costs in seconds on one core, from which requests are refused before they start.

The constants are within a factor of about three on a current server; only the orders matter.
"""

from dataclasses import dataclass

MULTIPLICATION = 1e-10
"""Within a matrix product."""
CELL = 1e-8
"""A few passes over one number of an array."""
SPECIAL_FUNCTION = 3e-8
CALL = 2e-5
"""A handful of numpy calls on small arrays."""


@dataclass(frozen=True)
class Work:
    checks: float
    """Until the input has passed its checks."""
    rest: float

    @property
    def seconds(self) -> float:
        return self.checks + self.rest


def factoring(rows: int, columns: int) -> float:
    return rows * columns * CELL + (rows + 4 * columns) * columns**2 * MULTIPLICATION
