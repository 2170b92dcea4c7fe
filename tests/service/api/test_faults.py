"""A bug in a route leaves as a problem, whether or not the request passes through FastAPI."""

import asyncio
from types import SimpleNamespace

import httpx
import pytest

from melo_service.api.access import Access
from melo_service.api.app import create_app
from melo_service.api.metrics import Metrics
from melo_service.settings import Settings
from tests.support.service import assert_problem


@pytest.mark.parametrize(("method", "path"), [("POST", "/estimate/sync"), ("GET", "/health/ready")])
def test_an_unexpected_exception_is_logged_and_answered_with_its_id(method, path, caplog):
    settings = Settings.model_construct()
    lacking_parts = SimpleNamespace(access=Access(settings), metrics=Metrics())
    transport = httpx.ASGITransport(create_app(lacking_parts, settings))
    client = httpx.AsyncClient(transport=transport, base_url="http://test")
    response = asyncio.run(client.request(method, path))
    assert_problem(response, 500, "internal_error")
    (record,) = (record for record in caplog.records if record.msg == "internal_error")
    assert record.fields["request_id"] == response.headers["x-request-id"]
