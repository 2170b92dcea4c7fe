"""The sample: its columns, and what each row carries."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, Protocol

from melo_engine.common.errors import InputError
from melo_engine.numerics.arrays import Floats
from melo_engine.results.warning_codes import ResultWarning

Missing = Literal["drop", "error", "extend"]
Label = bool | float | str
CLUSTER = "cluster"
TIME = "time"


class Limits(Protocol):
    def enforce(self, limit: str, amount: float, what: str) -> None:
        """Raise if `amount` of `what` is above the limit of that name, such as `max_cells`."""


class _NoLimits:
    def enforce(self, limit: str, amount: float, what: str) -> None:
        pass


NO_LIMITS: Limits = _NoLimits()


@dataclass(frozen=True, kw_only=True)
class RowRoles:
    """How a table's rows become a sample's, in every model."""

    MISSING: ClassVar[tuple[Missing, ...]] = ("drop", "error")

    missing: Missing = "drop"
    categorical: Sequence[str] = ()
    cluster: str | None = None

    def __post_init__(self) -> None:
        if self.missing not in self.MISSING:
            raise InputError(
                "invalid_request", "`missing` is 'drop' or 'error'; for a portfolio also 'extend'."
            )


@dataclass
class Sample:
    """All that an estimation needs of the table. A queued job stores these fields."""

    names: list[str] = field(default_factory=list)
    values: Sequence[Floats] | Floats = ()
    """A finite column for each name. It may be the caller's own, so is never changed.

    Only under missing 'extend' has it gaps: NaN before an asset's first return."""
    carried: dict[str, Floats] = field(default_factory=dict)
    """A number for each row, by role: its cluster's code; when it ends, in seconds since 1970."""
    dummies: dict[str, list[str]] = field(default_factory=dict)
    """The names that stand for each categorical column."""
    points: list[dict[str, float | str]] = field(default_factory=list)
    """A probit's points, by regressor and by the columns behind them."""
    warnings: list[ResultWarning] = field(default_factory=list)

    @property
    def n_rows(self) -> int:
        return len(self.values[0]) if len(self.values) else 0

    def columns(self, names: Iterable[str]) -> list[Floats]:
        by_name = dict(zip(self.names, self.values, strict=True))
        return [by_name[name] for name in names]

    def expand(self, terms: Iterable[str]) -> list[str]:
        return [name for term in terms for name in self.dummies.get(term, [term])]
