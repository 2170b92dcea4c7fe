"""The models' results, which are the engine's own classes, and their JSON."""

from functools import cache
from typing import Any, cast

from pydantic import ConfigDict, TypeAdapter, with_config
from pydantic_core import from_json

from melo_engine import Result
from melo_engine.common import numerical_failure
from melo_service.schemas import describes_fields


def _describe_inherited(schema: dict[str, Any], kind: type) -> None:
    """Pydantic reads the docstrings of a dataclass's own fields only."""
    if kind is not Result and issubclass(kind, Result):
        for name, inherited in TypeAdapter(Result).json_schema()["properties"].items():
            if "description" in inherited:
                schema["properties"][name].setdefault("description", inherited["description"])


# The subclasses and their parts inherit this.
with_config(
    ConfigDict(
        use_attribute_docstrings=describes_fields,
        json_schema_extra=_describe_inherited,
        json_schema_serialization_defaults_required=True,
        ser_json_inf_nan="constants",
    )
)(Result)


@cache
def _adapter(kind: type) -> TypeAdapter[Result]:
    """Each class's own serialiser takes half the time of the union's."""
    return TypeAdapter(kind)


def result_json(result: Result) -> bytes:
    """The result as JSON. A figure that isn't finite is an error, never a silent null."""
    document = _adapter(cast(Any, type(result))).dump_json(result)
    if b"NaN" in document or b"Infinity" in document:
        try:
            from_json(document, allow_inf_nan=False)
        except ValueError:
            raise numerical_failure("A diagnostic") from None
    return document
