"""What a request says of a table of prices or returns, and that table's rows in time order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from melo_engine.common.fields import Datum, Name, Positive, SomeNames
from melo_engine.data.calendar import RowName
from melo_engine.data.returns.source_rows import SourceRows
from melo_engine.data.sample import Missing, RowRoles
from melo_engine.numerics.arrays import Floats

DataKind = Literal["returns", "prices", "log_returns", "percent_returns"]


@dataclass(frozen=True, kw_only=True)
class ReturnRoles(RowRoles):
    missing: Missing = "error"
    """What a gap in a used column does: refuses the request, or drops that period for all.
    `extend` lets histories start at different dates, and refuses any other gap."""
    assets: SomeNames | None = None
    """By default every column that has no other role."""
    data_kind: DataKind = "returns"
    """`returns` are simple, as fractions (0.01 is 1%); `prices` are adjusted for splits and
    dividends."""
    date_column: Name | None = None
    """Puts the rows in order. Without it, prices run from oldest to newest."""
    asset_column: Name | None = None
    """In a long table, with a row for each date and asset: the column that names the asset."""
    value_column: Name | None = None
    """A long table's prices or returns. In a table whose header has two levels, the block to use:
    by default `Adj Close`, or else `Close`."""
    risk_free_per_period: Datum | Name = 0.0
    """A number or a column: a fraction per period of the data, not per year."""
    periods_per_year: Positive | None = None
    """Annualises the diagnostics, and sharpens the checks on units: 12 for months, 252 for days."""

    @property
    def rate_column(self) -> str | None:
        return self.risk_free_per_period if isinstance(self.risk_free_per_period, str) else None

    @property
    def excluded_assets(self) -> frozenset[str]:
        """Assets whose history must not bear on the others'."""
        return frozenset()

    @property
    def current_prices(self) -> Mapping[str, float]:
        """Today's, which a history of prices should end near."""
        return {}


class Beside(NamedTuple):
    """A column that is no asset."""

    name: str
    values: Floats


@dataclass(slots=True)
class Feed:
    """A row for each date, whatever the table's layout. NaN is a gap."""

    assets: list[str]
    values: Floats
    """A column for each asset: prices, or simple returns as fractions."""
    has_gaps: bool
    times: Floats | None
    row_name: RowName
    rates: Beside | None
    clusters: list[Beside]
    excluded: dict[str, Floats] = field(default_factory=dict)
    """The unchecked values of assets that may not be held, which are not among `assets`."""
    all_assets: Sequence[str] = ()
    """Both kinds, in the request's order."""
    source: SourceRows = field(kw_only=True)

    @property
    def is_reversed(self) -> bool:
        """Returns whose dates the request doesn't name stay as they came, even newest first."""
        return self.times is not None and len(self.times) > 1 and self.times[0] > self.times[-1]
