"""The sample: its columns, and what each row carries."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal, Protocol

from melo_engine.common.errors import InputError
from melo_engine.common.fields import (
    OR_ONE_NAME,
    AlsoInPython,
    AsJson,
    Length,
    Name,
    Names,
)
from melo_engine.data.comparisons import Comparison
from melo_engine.numerics.arrays import Floats
from melo_engine.results.used_sample import UsedSample
from melo_engine.results.warning_codes import ResultWarning

Missing = Literal["drop", "error", "extend"]
Label = Annotated[bool | float | str, AlsoInPython(lambda value: isinstance(value, datetime.date))]
WeightsKind = Literal["analytic", "frequency", "sampling"]

# The roles of what rows carry. Stored jobs hold these names.
CLUSTER, SECOND_CLUSTER = "cluster", "second_cluster"
"""Codes of labels."""
TIME = "time"
"""When a return ends, in seconds since 1970."""
PERIOD = "period"
"""A row's place in a time series: whole numbers that rise, and skip its holes. In a panel
they rise within each unit."""
UNIT = "unit"
"""Codes of a panel's units, which rise."""
WEIGHT = "weight"
"""Analytic or sampling weights, with a mean of one."""
FREQUENCY = "frequency"
"""How many independent observations a row stands for."""
EFFECT = "effect"
"""With a column's name after it: codes from 0 of the levels of a fixed effect."""


class Quotas(Protocol):
    """How large a request may be. The service has them, and a Python call has none."""

    def enforce(self, limit: str, amount: float, what: str) -> None:
        """Raise if `amount` of `what` is above the limit of that name, such as `max_cells`."""


class _NoQuotas:
    def enforce(self, limit: str, amount: float, what: str) -> None:
        pass


NO_QUOTAS: Quotas = _NoQuotas()


@dataclass(frozen=True, kw_only=True)
class RowRoles:
    """How a table's rows become a sample's, in every model."""

    ORDER_FIELD: ClassVar[str] = "time_column"

    missing: Annotated[Missing, AsJson(Literal["drop", "error"])] = "drop"
    """What a gap in a used column does: drops its row, with a warning, or refuses the request."""
    categorical: Annotated[Names, OR_ONE_NAME] = ()
    """Those of the model's columns that enter as dummies, named like `site[S2]`. The first level
    in sorted order is the base."""
    cluster: Name | Annotated[Names, Length(1, 2)] | None = None
    """The column that groups the rows, or two such columns, with `standard_errors` `cluster`.
    `a:b` stands for the combinations of columns."""
    weights: Name | None = None
    """For a regression: the rows' weights, a column or an expression. Zero leaves a row out."""
    weights_kind: WeightsKind = "analytic"
    """`analytic` weights are precisions, such as a plot's size; `frequency` weights count repeated
    rows; `sampling` weights are a survey's, and imply robust standard errors."""
    absorb: Annotated[Names, OR_ONE_NAME] = ()
    """For a linear regression: columns of fixed effects, which are removed and not reported.
    `a:b` stands for the combinations of columns."""
    time_column: Name | None = None
    """For a regression: orders the rows, for `lag(x)`, `hac` and `driscoll_kraay`. Without it,
    they are taken to be in order."""
    panel_column: Name | None = None
    """For a regression: the unit of a panel. Lags and `hac` stay within a unit."""

    def __post_init__(self) -> None:
        if self.weights is None and self.weights_kind != "analytic":
            raise InputError("invalid_request", "`weights_kind` needs the column `weights`.")
        for role in ("absorb", "categorical"):
            if isinstance(name := getattr(self, role), str):
                object.__setattr__(self, role, [name])

    @property
    def clusters(self) -> list[str]:
        return [self.cluster] if isinstance(self.cluster, str) else list(self.cluster or ())

    @property
    def order_column(self) -> str | None:
        """The column by which the rows are sorted."""
        column: str | None = getattr(self, self.ORDER_FIELD)
        return column

    def refuse(self, role: str, reason: str) -> None:
        """For a role that has no meaning in a model."""
        if getattr(self, role):
            raise InputError("invalid_request", f"`{role}` {reason}")


@dataclass
class Sample:
    """All that an estimation needs of the table. A queued job stores these fields."""

    names: list[str] = field(default_factory=list)
    values: Sequence[Floats] | Floats = ()
    """A finite column for each name. It may be the caller's own, so is never changed. Dummies
    may be `CodedColumns`, which are made when they are read: prefer `columns` to reading all.

    Only under missing 'extend' has it gaps: NaN before an asset's first return."""
    carried: dict[str, Floats] = field(default_factory=dict)
    """A number for each row, by role."""
    dummies: dict[str, list[str]] = field(default_factory=dict)
    """The names that stand for each categorical column."""
    points: list[dict[str, float | str]] = field(default_factory=list)
    """A probit's points, by regressor and by the columns behind them."""
    warnings: list[ResultWarning] = field(default_factory=list)
    coded: list[str] = field(default_factory=list)
    """The keys of `dummies` that least squares fits from their codes: a categorical column, and
    then its interactions with numbers."""
    used: UsedSample | None = None
    """Which of the table's rows these are. None for moments, a summary or draws."""
    comparisons: list[Comparison] = field(default_factory=list)
    """One for each average effect."""
    variants: dict[str, "Sample"] = field(default_factory=dict)
    """The same table as other parts of the request read it: a portfolio's profiles, by name."""

    @property
    def n_rows(self) -> int:
        return len(self.values[0]) if len(self.values) else 0

    @property
    def n_obs(self) -> int:
        frequencies = self.carried.get(FREQUENCY)
        return self.n_rows if frequencies is None else round(float(frequencies.sum()))

    @property
    def weights(self) -> Floats | None:
        """Each row's weight in the likelihood, its frequency included. They sum to `n_obs`."""
        weights, frequencies = self.carried.get(WEIGHT), self.carried.get(FREQUENCY)
        if weights is None or frequencies is None:
            return frequencies if weights is None else weights
        return weights * frequencies

    @property
    def effects(self) -> dict[str, Floats]:
        """The codes of each absorbed column."""
        prefix = f"{EFFECT} "
        return {
            role.removeprefix(prefix): codes
            for role, codes in self.carried.items()
            if role.startswith(prefix)
        }

    @property
    def n_made(self) -> int:
        """The number of columns that least squares needs made."""
        return len(self.names) - sum(len(self.dummies[term]) for term in self.coded)

    def columns(self, names: Iterable[str]) -> list[Floats]:
        positions, values = {name: at for at, name in enumerate(self.names)}, self.values
        return [values[positions[name]] for name in names]

    def expand(self, terms: Iterable[str]) -> list[str]:
        return [name for term in terms for name in self.dummies.get(term, [term])]
