"""The validation of a request by its model's schema."""

from functools import cache
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from melo_engine.common import dotted, no_such_field, quote, quote_all
from melo_engine.models import request_paths
from melo_service.models import MODELS
from melo_service.problems import Problem
from melo_service.schemas.common import ModelRequest
from melo_service.schemas.reading import ReadOptions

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
        causes.setdefault(dotted(_steps(fault, document)), []).append(_cause(fault, document))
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


def _steps(fault: ErrorDetails, document: Any) -> list[str | int]:
    """Where the fault is in the request, without pydantic's labels for the branches of unions."""
    found: list[str | int] = []
    for position, step in enumerate(fault["loc"], start=1):
        is_item = isinstance(document, list) and isinstance(step, int)
        if is_item or (isinstance(document, dict) and step in document):
            found.append(step)
            document = document[step]
        elif fault["type"] == "missing" and position == len(fault["loc"]):
            found.append(step)
    return found


def _cause(fault: ErrorDetails, document: dict[str, Any]) -> str:
    match fault["type"]:
        case "extra_forbidden":
            return no_such_field(_steps(fault, document), _field_paths(document["model"]))
        case "missing":
            return "this field is required"
        case "model_type":
            return "should be an object"
    return fault["msg"].removeprefix("Value error, ").removeprefix("Input ")


@cache
def _field_paths(model: str) -> list[str]:
    request = MODELS[model].request
    reading = (f"reading.{name}" for name in ReadOptions.model_fields)
    return [*request.model_fields, *request_paths(request.declared_by), *reading]
