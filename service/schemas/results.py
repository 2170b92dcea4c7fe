"""The union of the models' results, which are the engine's own classes, and their JSON."""

from typing import Annotated, Any

from pydantic import ConfigDict, Field, TypeAdapter, with_config
from pydantic_core import from_json

from melo_engine import (
    IvResult,
    PortfolioResult,
    ProbitResult,
    ProductionResult,
    RatioResult,
    Result,
    ResultWarning,
)
from melo_engine.errors import numerical_failure


def _complete_schema(schema: dict[str, Any], kind: type) -> None:
    if kind is ResultWarning:
        # Jobs that ended without severities are served as they were stored.
        schema["required"].remove("severity")
    # Pydantic reads the docstrings of a dataclass's own fields only.
    if kind is not Result and issubclass(kind, Result):
        for name, inherited in TypeAdapter(Result).json_schema()["properties"].items():
            if "description" in inherited:
                schema["properties"][name].setdefault("description", inherited["description"])


# The subclasses and their parts inherit this.
with_config(
    ConfigDict(
        use_attribute_docstrings=True,
        json_schema_extra=_complete_schema,
        json_schema_serialization_defaults_required=True,
        ser_json_inf_nan="constants",
    )
)(Result)

EstimateResult = Annotated[
    ProbitResult | ProductionResult | IvResult | PortfolioResult | RatioResult,
    Field(discriminator="model", description="Estimates; `model` selects the schema."),
]

# Each class's own serialiser takes half the time of the union's.
_ADAPTERS = {kind: TypeAdapter(kind) for kind in Result.__subclasses__()}


def result_json(result: Result) -> bytes:
    """The result as JSON. A figure that isn't finite is an error, never a silent null."""
    document = _ADAPTERS[type(result)].dump_json(result)
    if b"NaN" in document or b"Infinity" in document:
        try:
            from_json(document, allow_inf_nan=False)
        except ValueError:
            raise numerical_failure("A diagnostic") from None
    return document
