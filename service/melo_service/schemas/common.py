"""The request fields that every model shares."""

import dataclasses
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema, model_validator

from melo_engine import Options
from melo_engine.common import DEFAULT_SEED, FEWEST_DRAWS, Algorithm, Method, StandardErrors
from melo_engine.data import WeightsKind
from melo_engine.models import Specification
from melo_engine.numerics import LARGEST_VALUE
from melo_service.schemas import describes_fields
from melo_service.schemas.reading import ReadOptions

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0, lt=LARGEST_VALUE)]
Numbers = Annotated[list[Number], Field(fail_fast=True)]
Matrix = Annotated[list[Numbers], Field(fail_fast=True)]
Name = Annotated[str, Field(min_length=1, max_length=1000)]
Names = Annotated[list[Name], Field(fail_fast=True)]
NumbersByName = Annotated[dict[str, Number], Field(fail_fast=True)]
Label = bool | Number | str

# Tables are checked column by column when they are used, which is far quicker than a schema.
Data = Annotated[
    Any,
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "object", "additionalProperties": True},
                {"type": "array", "items": {"type": "object", "additionalProperties": True}},
                {"type": "null"},
            ]
        }
    ),
]


class RequestPart(BaseModel):
    # A ticker or a column may be a number, such as 7203.
    model_config = ConfigDict(
        extra="forbid",
        use_attribute_docstrings=describes_fields,
        coerce_numbers_to_str=True,
        defer_build=True,
    )


class SamplerOptions(RequestPart):
    """How the posterior is sampled."""

    draws: Annotated[int, Field(ge=FEWEST_DRAWS, le=10**12)] | None = None
    """The number of posterior draws. The default suits the algorithm."""
    seed: Annotated[int, Field(ge=0, le=2**64)] | None = DEFAULT_SEED
    """Fixed by default, so that equal requests get equal results."""
    algorithm: Algorithm | None = None
    """For a probit. By default `importance`, and `gibbs` if its weights degenerate."""
    burn_in: Annotated[int, Field(ge=0, le=10**12)] | None = None
    """For a probit: the iterations that each Gibbs chain discards."""


DEFAULT_SAMPLER = SamplerOptions()


class ModelRequest(RequestPart):
    specifies: ClassVar[type[Specification[Any, Any]]]
    """The engine's specification, which takes the fields that have its own fields' names."""

    model: str
    """The model."""
    data: Data = None
    """Columns, `{"x": [1, 2], "y": [3, null]}`, or a list of records, or one of pandas' JSON
    forms. Null is a gap. Unused columns may hold anything. An upload leaves this out."""
    method: Method | None = None
    """`sampler` by default in the queue; `analytic`, the closed form, on `/estimate/sync`."""
    sampler: SamplerOptions | None = None
    """Options of the method `sampler`."""
    confidence_level: Annotated[Number, Field(gt=0, le=0.999999999)] = 0.95
    """The level of every interval and set."""
    missing: Literal["drop", "error"] = "drop"
    """What a gap in a used column does: drops its row, with a warning, or refuses the request."""
    standard_errors: StandardErrors = "classical"
    """`robust` allows unequal variances; `cluster` also allows dependence within clusters, and
    `hac` (Newey–West) between nearby periods. `driscoll_kraay` also allows it between a panel's
    units."""
    cluster: Name | Annotated[Names, Field(min_length=1, max_length=2)] | None = None
    """The column that groups the rows, or two such columns, with `standard_errors` `cluster`."""
    hac_lags: Annotated[int, Field(ge=0, le=10**9)] | None = None
    """With `standard_errors` `hac` or `driscoll_kraay`. By default ⌊4·(T/100)^(2/9)⌋, for T
    periods."""
    weights: Name | None = None
    """For a regression: the rows' weights, a column or an expression. Zero leaves a row out."""
    weights_kind: WeightsKind = "analytic"
    """`analytic` weights are precisions, such as a plot's size; `frequency` weights count repeated
    rows; `sampling` weights are a survey's, and imply robust standard errors."""
    absorb: Names = Field(default=[])
    """For a linear regression: columns of fixed effects, which are removed and not reported."""
    time_column: Name | None = None
    """For a regression: orders the rows, for `lag(x)`, `hac` and `driscoll_kraay`. Without it,
    they are taken to be in order."""
    panel_column: Name | None = None
    """For a regression: the unit of a panel. Lags and `hac` stay within a unit."""
    categorical: Names = Field(default=[])
    """Those of the model's columns that enter as dummies, named like `site[S2]`. The first level
    in sorted order is the base."""
    include_covariance: bool = False
    """Adds the estimates' covariance matrix to the result."""
    reading: ReadOptions | None = None
    """Settles what is ambiguous in a file or in text cells."""

    @property
    def has_binary_outcome(self) -> bool:
        return False

    @property
    def stand_in(self) -> str | None:
        """The field that takes the place of data, if one does."""
        return None

    @property
    def cells(self) -> Any:
        """The table in the request itself."""
        return self.data

    def specification(self) -> Specification[Any, Any]:
        fields = {name: _plain(getattr(self, name)) for name in _field_names(self.specifies)}
        return self.specifies(**fields)

    def options(self) -> Options:
        sampler = self.sampler or DEFAULT_SAMPLER
        return Options(
            method=self.method,
            confidence_level=self.confidence_level,
            standard_errors=self.standard_errors,
            hac_lags=self.hac_lags,
            include_covariance=self.include_covariance,
            draws=sampler.draws,
            seed=DEFAULT_SEED if sampler.seed is None else sampler.seed,
            algorithm=sampler.algorithm,
            burn_in=sampler.burn_in,
        )

    def drop_tables(self) -> None:
        """Free the cells, once they have been read into arrays."""
        self.data = None

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if (self.standard_errors == "cluster") != (self.cluster is not None):
            raise ValueError("`standard_errors` 'cluster' and the column `cluster` go together")
        if self.hac_lags is not None and self.standard_errors not in ("hac", "driscoll_kraay"):
            raise ValueError("`hac_lags` goes with `standard_errors` 'hac' or 'driscoll_kraay'")
        sampler = self.sampler
        tuned = sampler is not None and (sampler.algorithm, sampler.burn_in) != (None, None)
        if tuned and not self.has_binary_outcome:
            raise ValueError("`sampler.algorithm` and `sampler.burn_in` are for a probit only")
        return self

    def refuse_fields(self, names: tuple[str, ...], reason: str) -> None:
        """Refuse those of the fields that differ from their defaults."""
        fields = type(self).model_fields
        if given := [name for name in names if getattr(self, name) != fields[name].default]:
            raise ValueError(f"`{given[0]}` {reason}")


@cache
def _field_names(specification: type) -> list[str]:
    return [field.name for field in dataclasses.fields(specification)]


def _plain(value: Any) -> Any:
    """Parts as mappings. Unlike a dump, it doesn't copy matrices."""
    if isinstance(value, RequestPart):
        return {name: _plain(item) for name, item in value}
    if isinstance(value, list) and value and isinstance(value[0], RequestPart):
        return list(map(_plain, value))
    return value
