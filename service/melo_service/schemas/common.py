"""What every model's request has. Most of its fields are declared in the engine."""

from typing import Annotated, Any

from pydantic import WithJsonSchema

from melo_engine import InputError, Options
from melo_engine.common import GENERAL_OPTIONS, SAMPLER_OPTIONS
from melo_engine.models import Specification
from melo_service.schemas.parts import RequestPart, fields_of
from melo_service.schemas.reading import ReadOptions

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


@fields_of(Options, only=SAMPLER_OPTIONS)
class SamplerOptions(RequestPart):
    """How the posterior is sampled."""


@fields_of(Options, only=GENERAL_OPTIONS)
class ModelRequest(RequestPart):
    model: str
    """The model."""
    data: Data = None
    """Columns, `{"x": [1, 2], "y": [3, null]}`, or a list of records, or one of pandas' JSON
    forms. Null is a gap. Unused columns may hold anything. An upload leaves this out."""
    sampler: SamplerOptions | None = None
    """Options of the method `sampler`."""
    reading: ReadOptions | None = None
    """Settles what is ambiguous in a file or in text cells."""

    @property
    def cells(self) -> Any:
        """The table in the request itself."""
        return self.data

    def specification(self) -> Specification[Any, Any]:
        specification: Specification[Any, Any] = self.for_engine()
        return specification

    def options(self) -> Options:
        sampler = self.sampler.given(SAMPLER_OPTIONS) if self.sampler else {}
        stated = {name: value for name, value in sampler.items() if value is not None}
        return Options(**self.given(GENERAL_OPTIONS), **stated)

    def checked(self) -> tuple[Specification[Any, Any], Options]:
        """For a new request, whose fields have yet to be checked against each other."""
        specification, options = self.specification(), self.options()
        if specification.stand_in and self.data is not None:
            raise InputError(
                "invalid_request", f"`data` does not go with `{specification.stand_in}`."
            )
        specification.check(options)
        for reason in specification.needless_fields(options):
            raise InputError("invalid_request", reason)
        return specification, options

    def drop_tables(self) -> None:
        """Free the cells, once they have been read into arrays."""
        self.data = None
