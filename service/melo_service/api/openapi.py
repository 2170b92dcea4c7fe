"""The OpenAPI document: FastAPI's account of the routes, with our schemas and examples."""

import dataclasses
from typing import Any

from fastapi import APIRouter
from fastapi.openapi.utils import get_openapi
from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, JsonSchemaValue
from pydantic_core.core_schema import DataclassSchema

from melo_engine import __version__
from melo_engine.results import ADDED
from melo_service.api.errors import PROBLEM_TYPE
from melo_service.api.webhook_description import describe_webhooks
from melo_service.examples import load_examples
from melo_service.schemas.jobs import Job, JobEvent, ProblemDetails
from melo_service.schemas.unions import EstimateRequest, EstimateResult

Answers = dict[int | str, dict[str, Any]]

TITLE = "MELO service"
DESCRIPTION = """Estimates ratios of parameters by Bayesian Minimum Expected Loss.

To try it, open `POST /estimate`, choose an example and press **Execute**. Give the answer's `id`
to `GET /jobs/{id}`, or set `wait` to get the result in one step.

Every job also has a **report**, a page with its estimates, warnings and charts. To open it, put the
job's `report_url` after this server's host name in your browser's address bar. It needs no key."""
REFERENCE = "#/components/schemas/{model}"
PUBLIC: dict[str, Any] = {"security": []}

SCHEMAS: dict[str, tuple[Any, JsonSchemaMode]] = {
    "EstimateRequest": (EstimateRequest, "validation"),
    "EstimateResult": (EstimateResult, "serialization"),
    "Job": (Job, "serialization"),
    "JobEvent": (JobEvent, "serialization"),
    "ProblemDetails": (ProblemDetails, "serialization"),
}
PROBLEM_MEANINGS = {
    401: "The API key is missing or wrong.",
    404: "The id is mistyped, or the job has expired or belongs to another key.",
    408: "The body stopped arriving.",
    413: "The body, or what it unpacks to, is too large.",
    415: "The body's type is wrong, or its Content-Encoding is not gzip.",
    422: "The request or its data has a fault, which `detail` names.",
    429: "The key has used up this minute's requests.",
    503: "The service cannot do this now; `detail` says why.",
}


def answer(schema: str, description: str, *, location: bool = False) -> dict[str, Any]:
    described = {"description": description, "content": {"application/json": _content(schema)}}
    return described | (_header("Location", "The job's path.", "string") if location else {})


def text_answer(media_type: str, description: str) -> dict[str, Any]:
    return {"description": description, "content": {media_type: {"schema": {"type": "string"}}}}


def problems(*statuses: int, or_pages: bool = False) -> Answers:
    pages = text_answer("text/html", "")["content"] if or_pages else {}
    retry = _header("Retry-After", "Seconds to wait before trying again.", "integer")
    return {
        status: {
            "description": PROBLEM_MEANINGS[status],
            "content": {PROBLEM_TYPE: _content("ProblemDetails"), **pages},
            **(retry if status in (429, 503) else {}),
        }
        for status in statuses
    }


def _json_body(*, synchronous: bool) -> dict[str, Any]:
    examples = {
        name: {"summary": item.summary, "description": item.description, "value": item.request}
        for name, item in load_examples().items()
        if item.synchronous or not synchronous
    }
    content = {"application/json": _content("EstimateRequest") | {"examples": examples}}
    return {"required": True, "content": content}


def build_document(router: APIRouter) -> dict[str, Any]:
    from melo_service.schemas.upload import upload_request_body

    document = get_openapi(
        title=TITLE, version=__version__, description=DESCRIPTION, routes=router.routes
    )
    bodies = {
        "/estimate": _json_body(synchronous=False),
        "/estimate/sync": _json_body(synchronous=True),
        "/estimate/upload": upload_request_body(),
    }
    for path, body in bodies.items():
        document["paths"][path]["post"]["requestBody"] = body
    document["webhooks"] = describe_webhooks(_content("JobEvent"))
    components = document.setdefault("components", {})
    components["schemas"] = dict(sorted((components.get("schemas", {}) | _schemas()).items()))
    components["securitySchemes"] = {
        "ApiKey": {
            "type": "http",
            "scheme": "bearer",
            "description": "Needed only where the operator has set MELO_API_KEYS.",
        }
    }
    document["security"] = [{"ApiKey": []}, {}]
    return document


class _Schemas(GenerateJsonSchema):
    def dataclass_schema(self, schema: DataclassSchema) -> JsonSchemaValue:
        """Jobs of earlier releases are served as they were stored, without the later fields."""
        described = super().dataclass_schema(schema)
        for field in dataclasses.fields(schema["cls"]):
            if field.metadata == ADDED and field.name in described["required"]:
                described["required"].remove(field.name)
        return described


def _schemas() -> dict[str, Any]:
    roots, shared = TypeAdapter.json_schemas(
        [(name, mode, TypeAdapter(kind)) for name, (kind, mode) in SCHEMAS.items()],
        ref_template=REFERENCE,
        schema_generator=_Schemas,
    )
    # Models are among the definitions already; the unions get their names here.
    schemas: dict[str, Any] = {name: root for (name, _), root in roots.items()} | shared["$defs"]
    schemas["Job"]["properties"]["result"]["anyOf"][0] = _content("EstimateResult")["schema"]
    return schemas


def _content(schema: str) -> dict[str, Any]:
    return {"schema": {"$ref": REFERENCE.format(model=schema)}}


def _header(name: str, description: str, kind: str) -> dict[str, Any]:
    return {"headers": {name: {"description": description, "schema": {"type": kind}}}}
