"""What the service needs of a model, and what passes between its steps."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from melo_engine import Options, Result, ResultWarning
from melo_engine.arrays import Floats
from service.limits import Limits
from service.problems import Problem
from service.schemas.common import ModelRequest
from service.tables import Table

Request = TypeVar("Request", bound=ModelRequest)


@dataclass
class Inputs:
    """All that an estimation needs of the table. A queued job stores these fields."""

    names: list[str] = field(default_factory=list)
    values: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """Complete, finite columns, shape (names, rows)."""
    clusters: Floats | None = None
    dummies: dict[str, list[str]] = field(default_factory=dict)
    """The names that stand for each categorical column."""
    points: list[dict[str, float | str]] = field(default_factory=list)
    """A probit's points, by regressor and by the columns behind them."""
    warnings: list[ResultWarning] = field(default_factory=list)

    @property
    def n_rows(self) -> int:
        return int(self.values.shape[1])

    @property
    def columns(self) -> dict[str, Floats]:
        return dict(zip(self.names, self.values, strict=True))

    def expand(self, terms: Iterable[str]) -> list[str]:
        return [name for term in terms for name in self.dummies.get(term, [term])]


@dataclass(frozen=True)
class Work:
    """Rough seconds on one core."""

    checks: float
    """Until the input has passed the estimator's checks."""
    rest: float

    @property
    def seconds(self) -> float:
        return self.checks + self.rest


@dataclass(frozen=True)
class Model(Generic[Request]):
    read: Callable[[Request, Table | None, Limits], Inputs]
    work: Callable[[Request, Inputs, Options], Work]
    estimate: Callable[[Request, Inputs, Options], Result]


def required(table: Table | None) -> Table:
    if table is None:
        raise Problem("invalid_request", "`data`: this field is required, or else a file.")
    return table


def refuse_unneeded(table: Table | None, source: str) -> None:
    if table is not None:
        raise Problem("invalid_request", f"`{source}` takes the place of data; send no file.")
