"""A service with keys, under a prefix, that one other origin may call."""

import re
from urllib.parse import urljoin

import pytest

from melo_service.api.prefix import Prefix
from tests.support.requests import portfolio
from tests.support.service import Api, Service, assert_problem

PREFIX = "/tools/melo"
KEY = "a-secret"
PAGE = {"Origin": "https://app.example.com"}
PREFLIGHT = {
    "Access-Control-Request-Method": "DELETE",
    "Access-Control-Request-Headers": "authorization,content-encoding,idempotency-key",
}


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    settings = {"api_keys": KEY, "root_path": PREFIX, "cors_origins": PAGE["Origin"]}
    with Service(tmp_path_factory.mktemp("proxied"), key=KEY, **settings) as service:
        yield service


@pytest.fixture(scope="module")
def stranger(proxied):
    with Api(proxied.url).client as client:
        yield client


@pytest.fixture(params=["", PREFIX], ids=["stripped", "passed on"])
def base(request):
    """What the proxy leaves of the prefix."""
    return request.param


def test_the_docs_lead_only_to_open_paths_under_the_prefix(stranger, base):
    for path in (base, f"{base}/"):
        assert stranger.get(path).headers["location"] == f"{PREFIX}/docs"
    links = re.findall(r"""(?:href=|src=|url: )["']([^"']+)""", stranger.get(f"{base}/docs").text)
    assert len(links) == 4
    for link in [*links, f"{PREFIX}/health/ready"]:
        assert link.startswith(f"{PREFIX}/")
        assert stranger.head(base + link.removeprefix(PREFIX)).status_code == 200
    assert stranger.get(f"{base}/openapi.json").json()["servers"] == [{"url": PREFIX}]


def test_the_rest_needs_a_key(stranger, base):
    for path in ("/metrics", "/jobs/none", "/docs/assets", f"{PREFIX}{PREFIX}/docs"):
        assert_problem(stranger.get(base + path), 401, "unauthorized")


def test_a_job_and_its_report_are_linked_under_the_prefix(proxied, base):
    response = proxied.client.post(f"{base}/estimate?wait=30", json=portfolio())
    job_path = f"/jobs/{response.json()['id']}"
    assert response.headers["location"] == PREFIX + job_path
    report = proxied.client.get(f"{base}{job_path}/report").text
    links = re.findall(r'<a href="([^"]+)', report)
    assert {urljoin(f"{PREFIX}{job_path}/report", link) for link in links} == {PREFIX + job_path}
    assert proxied.client.put(base + job_path).headers["allow"] == "DELETE, GET, HEAD"


@pytest.mark.parametrize("prefix", ["/estimate", "/docs", "/jobs", "/health", "/do", "/melo"])
def test_a_prefix_may_be_named_like_a_route(prefix):
    paths = [
        "/",
        "/estimate",
        "/estimate/sync",
        "/docs",
        "/docs/assets/a",
        "/jobs/1",
        "/health/live",
    ]
    without_prefix = Prefix(None, prefix, paths)._without_prefix
    assert [without_prefix(path) for path in paths] == paths
    assert [without_prefix(prefix + path) for path in paths] == paths


def test_a_preflight_needs_no_key(stranger, base):
    response = stranger.options(f"{base}/jobs/none", headers=PAGE | PREFLIGHT)
    assert response.status_code == 200
    allowed = response.headers
    assert allowed["access-control-allow-origin"] == PAGE["Origin"]
    assert allowed["access-control-allow-headers"] == PREFLIGHT["Access-Control-Request-Headers"]
    assert "DELETE" in allowed["access-control-allow-methods"]


def test_the_page_may_read_answers_and_refusals(proxied, stranger):
    responses = {
        202: proxied.client.post("/estimate", json=portfolio(), headers=PAGE),
        401: stranger.post("/estimate", headers=PAGE),
        404: proxied.client.get("/nowhere", headers=PAGE),
        422: proxied.client.post("/estimate", headers=PAGE),
    }
    for status, response in responses.items():
        assert response.status_code == status
        assert response.headers["access-control-allow-origin"] == PAGE["Origin"]
        assert "Location, Retry-After" in response.headers["access-control-expose-headers"]
    packed = stranger.get("/openapi.json", headers=PAGE)
    assert packed.headers["vary"] == "Accept-Encoding, Origin"


def test_no_other_page_may_and_by_default_none(proxied, service):
    for api, origin in ((proxied, {"Origin": "https://app.example.com.test"}), (service, PAGE)):
        preflight = api.client.options("/estimate", headers=origin | PREFLIGHT)
        assert preflight.is_client_error
        for response in (preflight, api.client.get("/health/live", headers=origin)):
            assert "access-control-allow-origin" not in response.headers
