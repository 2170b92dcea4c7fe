"""The form that POST /estimate/upload takes, as OpenAPI describes it."""

from typing import Any

from melo_service.examples import load_examples


def upload_request_body() -> dict[str, Any]:
    example = load_examples()["challenger"].request
    del example["data"]
    properties = {
        "file": {
            "type": "string",
            "format": "binary",
            "description": "The data: CSV, TSV, xlsx, Parquet or Stata `.dta`, with column names.",
        },
        "request": {
            "type": "object",
            "additionalProperties": True,
            "description": "The body of `POST /estimate`, without `data`. Its `reading` settles "
            "what a file leaves open. The example suits the project's "
            "`examples/files/challenger.csv`, or any file with its two columns.",
            "examples": [example],
        },
    }
    schema = {
        "title": "Upload",
        "type": "object",
        "required": list(properties),
        "properties": properties,
        "additionalProperties": False,
    }
    form = {"schema": schema, "encoding": {"request": {"contentType": "application/json"}}}
    return {"required": True, "content": {"multipart/form-data": form}}
