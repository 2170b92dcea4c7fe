"""The list of error codes, from which the manual's table is made, agrees with the source."""

import ast
from http import HTTPStatus

import pytest

from harness.processes import ROOT
from melo_service.error_codes import ERROR_CODES

FROM_THE_ROUTER = {HTTPStatus(status).name.lower() for status in (404, 405)}


@pytest.fixture(scope="module")
def nodes():
    paths = [*(ROOT / "melo_engine").rglob("*.py"), *(ROOT / "service").rglob("*.py")]
    trees = (ast.parse(path.read_bytes()) for path in paths if path.name != "error_codes.py")
    return [node for tree in trees for node in ast.walk(tree)]


def test_every_code_that_is_raised_is_listed(nodes):
    raised = {
        node.args[0].value
        for node in nodes
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", None) in ("InputError", "Problem", "refusal")
        and node.args
        and isinstance(node.args[0], ast.Constant)
    }
    assert "invalid_request" in raised
    assert raised - ERROR_CODES == set()


def test_every_listed_code_is_in_the_source(nodes):
    texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
    assert ERROR_CODES - texts == FROM_THE_ROUTER
