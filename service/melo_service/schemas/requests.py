"""The union of the models' requests, and its validation."""

import difflib
import operator
from collections.abc import Iterator
from functools import reduce
from typing import Annotated, Any

from pydantic import Field, ValidationError
from pydantic_core import ErrorDetails

from melo_engine.common import quote, quote_all
from melo_service.models import MODELS
from melo_service.problems import Problem
from melo_service.schemas.common import ModelRequest, RequestPart

EstimateRequest: Any = Annotated[
    reduce(operator.or_, (model.request for model in MODELS.values())),
    Field(discriminator="model", description="An estimation; `model` selects the schema."),
]

MOST_FAULTS = 5
MOST_FIELDS = 100


def validate_request(document: Any) -> ModelRequest:
    if not isinstance(document, dict):
        raise Problem("invalid_request", "The request must be a JSON object with a `model`.")
    if len(document) > MOST_FIELDS:
        raise Problem("invalid_request", "The request has far too many fields; put data in `data`.")
    name = document.get("model")
    if not isinstance(name, str) or name not in MODELS:
        found = f", not {quote(name)}" if "model" in document else ""
        detail = f"`model` must be one of {quote_all(sorted(MODELS))}{found}."
        raise Problem("invalid_request", detail)
    try:
        return MODELS[name].request.model_validate(document)
    except ValidationError as error:
        faults = error.errors(include_url=False, include_input=False)
        raise Problem("invalid_request", _explain(faults, document)) from None


def _explain(faults: list[ErrorDetails], document: dict[str, Any]) -> str:
    causes: dict[str, list[str]] = {}
    for fault in faults[: 10 * MOST_FAULTS]:
        causes.setdefault(_path(fault, document), []).append(_cause(fault))
    # A union fails once for each branch; the deepest fault is the branch that the caller meant.
    paths = [
        path
        for path in causes
        if not any(other.startswith((f"{path}.", f"{path}[")) for other in causes)
    ]
    sentences = [
        (f"`{path}`: " if path else "") + ", or ".join(dict.fromkeys(causes[path])) + "."
        for path in paths[:MOST_FAULTS]
    ]
    return " ".join(sentences) + (" There are more faults." if len(paths) > MOST_FAULTS else "")


def _path(fault: ErrorDetails, document: Any) -> str:
    """Where the fault is in the request, without pydantic's labels for the branches of unions."""
    path, steps = "", fault["loc"]
    for position, step in enumerate(steps, start=1):
        if isinstance(document, list) and isinstance(step, int):
            path, document = f"{path}[{step}]", document[step]
        elif isinstance(document, dict) and step in document:
            path, document = f"{path}.{str(step)[:60]}", document[step]
        elif fault["type"] == "missing" and position == len(steps):
            path += f".{step}"
    return path.removeprefix(".")


def _cause(fault: ErrorDetails) -> str:
    match fault["type"]:
        case "extra_forbidden":
            name = str(fault["loc"][-1])
            close = difflib.get_close_matches(name[:100], set(_field_names()) - {name}, 1)
            return "this model has no such field" + "".join(f"; try `{c}`" for c in close)
        case "missing":
            return "this field is required"
        case "model_type":
            return "should be an object"
    return fault["msg"].removeprefix("Value error, ").removeprefix("Input ")


def _field_names(part: type[RequestPart] = RequestPart) -> Iterator[str]:
    yield from part.model_fields
    for subclass in part.__subclasses__():
        yield from _field_names(subclass)
