import json
import time

import pytest

from harness.processes import wait_until
from melo_service.api.app import openapi_document
from tests.support.requests import portfolio
from tests.support.service import Api, Service, assert_problem
from tests.support.swagger import execute, open_swagger

KEYS = ["first-secret", "second-secret", "greedy-secret"]
RATE_LIMIT = 60


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    settings = {"api_keys": ", ".join(KEYS), "rate_limit_per_minute": RATE_LIMIT}
    with Service(folder, key=KEYS[0], **settings) as service:
        yield service


def test_only_health_and_docs_are_open(guarded):
    stranger = Api(guarded.url).client
    for path in ("/", "/docs", "/openapi.json", "/docs/assets/swagger-ui.css"):
        assert stranger.get(path, follow_redirects=True).status_code == 200
    for path, operations in openapi_document()["paths"].items():
        for method in operations:
            response = stranger.request(method, path)
            if path.startswith("/health/"):
                assert response.status_code == 200
            else:
                assert_problem(response, 401, "unauthorized")
                assert response.headers["www-authenticate"] == "Bearer"


@pytest.mark.parametrize(
    "header", [b"Bearer", b"Bearer first", b"Basic first-secret", b"first-secret", b"Bearer \xe9"]
)
def test_a_wrong_key_is_refused(guarded, header):
    response = guarded.client.get("/metrics", headers={"Authorization": header})
    assert_problem(response, 401, "unauthorized")


def test_a_key_sees_only_its_own_jobs_and_idempotency_keys(guarded):
    other = Api(guarded.url, KEYS[1])
    headers = {"Idempotency-Key": "same"}
    mine = guarded.client.post("/estimate", json=portfolio(), headers=headers).json()["id"]
    theirs = other.client.post("/estimate", json=portfolio(seed=1), headers=headers).json()["id"]
    assert mine != theirs
    assert_problem(other.client.get(f"/jobs/{mine}"), 404, "job_not_found")
    assert_problem(other.client.get(f"/jobs/{mine}/report"), 404, "job_not_found")
    assert_problem(other.client.delete(f"/jobs/{mine}"), 404, "job_not_found")
    assert guarded.result(mine) != other.result(theirs)


def test_a_key_has_its_own_rate_limit(guarded):
    greedy = Api(guarded.url, KEYS[2]).client
    # Twice the limit is enough even if a new minute begins midway.
    responses = [greedy.get("/jobs/none") for _ in range(2 * RATE_LIMIT + 1)]
    assert {response.status_code for response in responses[:RATE_LIMIT]} == {404}
    refused = next(response for response in responses if response.status_code != 404)
    assert_problem(refused, 429, "rate_limited")
    assert 1 <= int(refused.headers["retry-after"]) <= 60
    assert guarded.client.get("/metrics").status_code == 200


def test_swagger_authorizes_with_a_key(browser, guarded):
    page = browser.new_page()
    open_swagger(page, guarded.url)
    page.get_by_role("button", name="Authorize", exact=True).click()
    page.locator(".modal-ux input").fill(KEYS[1])
    page.locator(".modal-ux button.authorize").click()
    page.locator(".modal-ux button.btn-done").click()
    assert execute(page, "get_metrics").status == 200


def test_neither_data_nor_keys_reach_the_logs_and_no_key_reaches_redis(guarded):
    request = portfolio()
    request["data"]["confidential"] = [0.123454321, *request["data"].pop("asset0")[1:]]
    guarded.estimate(request)
    request["data"]["confidential"][1] = "confidential text"
    assert guarded.client.post("/estimate/sync", json=request).status_code == 422
    last = guarded.client.get("/jobs/confidential?key=first-secret").headers["x-request-id"]
    wait_until(lambda: guarded.program.events("request", request_id=last))
    time.sleep(0.3)  # For the rate limit's counts to be stored.

    log = guarded.program.log_file.read_text()
    assert [word for word in ("confidential", "123454321", "-secret") if word in log] == []
    assert all(json.loads(line)["event"] for line in log.splitlines())
    stored = b"".join(file.read_bytes() for file in guarded.data_dir.rglob("*.aof"))
    assert b"melo:job:" in stored
    assert b"-secret" not in stored
