import json
import re
import subprocess
import sys

import pytest
from jsonschema import Draft202012Validator

from harness.processes import ROOT
from melo_service.api.app import openapi_document
from melo_service.examples import load_examples


def test_the_committed_document_is_current(service):
    committed = json.loads((ROOT / "openapi/openapi.json").read_text(encoding="utf-8"))
    assert committed == service.client.get("/openapi.json").json(), "run `make openapi`"


def test_names_suit_a_client_generator():
    document = openapi_document()
    schemas = document["components"]["schemas"]
    operations = [op["operationId"] for path in document["paths"].values() for op in path.values()]
    assert [name for name in schemas if not re.fullmatch(r"[A-Z][A-Za-z0-9]+", name)] == []
    assert [name for name in operations if not re.fullmatch(r"[a-z]+_[a-z]+", name)] == []
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(document))) == set(schemas)


@pytest.mark.parametrize("name", load_examples())
def test_examples_fit_the_schema(name):
    schema = {"$ref": "#/components/schemas/EstimateRequest", **openapi_document()}
    Draft202012Validator(schema).validate(load_examples()[name].request)


def test_generated_requests_get_only_documented_answers(service, tmp_path):
    checks = [
        "not_a_server_error",
        "status_code_conformance",
        "content_type_conformance",
        "response_headers_conformance",
        "response_schema_conformance",
    ]
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json"]
    options = ["--checks", ",".join(checks), "--phases", "examples,fuzzing", "--seed", "1"]
    options += ["--max-examples", "25", "--suppress-health-check", "all", "--no-color"]
    run = subprocess.run(
        [*command, *options], cwd=tmp_path, capture_output=True, text=True, timeout=280
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert int(re.search(r"(\d+) generated", run.stdout)[1]) >= 100
