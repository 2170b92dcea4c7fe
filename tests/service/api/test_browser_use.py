"""What a person with a browser meets on a service that has keys and a prefix."""

import json
from urllib.parse import urlsplit

import pytest

from harness.processes import ROOT, wait_until
from tests.support.requests import portfolio
from tests.support.service import Api, Service, assert_problem

KEY, OTHER_KEY = "a-secret", "another-secret"
AS_BROWSER = {"Accept": "text/html,application/xhtml+xml,*/*;q=0.8"}
ID = "0123456789abcdef0123456789abcdef"


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    settings = {"api_keys": f"{KEY},{OTHER_KEY}", "root_path": "/melo"}
    with Service(tmp_path_factory.mktemp("keyed"), key=KEY, **settings) as service:
        yield service


@pytest.fixture(scope="module")
def stranger(keyed):
    with Api(keyed.url).client as client:
        yield client


def ended_job(service):
    return service.ended(service.submit(portfolio()))


def test_a_browser_follows_a_job_by_its_link_until_it_is_removed(browser, keyed):
    job_id, computation, _ = keyed.hold(portfolio())
    link = keyed.job(job_id)["report_url"]
    token = link.partition("token=")[2]
    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request))
    assert page.goto(keyed.url + link).status == 200
    assert page.locator(".status").inner_text() == "running"
    computation.resume()
    page.locator(".status.succeeded").wait_for()
    assert "asset0" in page.inner_text("main")
    assert token not in page.content()

    page.get_by_role("link", name=job_id).click()
    page.wait_for_url(f"**/melo/jobs/{job_id}")
    assert "referer" not in requests[-1].all_headers()
    assert page.goto(f"{keyed.url}/melo/jobs/{job_id}/report").status == 401
    assert "report_url" in page.inner_text("#error")
    assert page.goto(keyed.url + link.replace(job_id, job_id[1:])).status == 404
    assert "it has 31 characters" in page.inner_text("#error")
    keyed.client.delete(f"/jobs/{job_id}")
    assert page.goto(keyed.url + link).status == 404
    assert "job_not_found" in page.inner_text("#error")
    assert token not in keyed.program.log_file.read_text() + keyed.client.get("/metrics").text


def test_a_link_opens_its_own_report_and_nothing_else(keyed, stranger):
    job, other = ended_job(keyed), ended_job(keyed)
    link = job["report_url"]
    path, query = f"/melo/jobs/{job['id']}", urlsplit(link).query
    assert link == f"{path}/report?{query}"
    assert link in [listed["report_url"] for listed in keyed.client.get("/jobs").json()["jobs"]]
    for address in (link, link.removeprefix("/melo")):
        assert stranger.get(address).text == keyed.client.get(f"{path}/report").text
    assert stranger.head(link).headers["cache-control"] == "no-store"
    for method, target in [
        *(("GET", target) for target in (path, f"{path}/request", "/jobs", "/metrics")),
        ("DELETE", path),
        ("DELETE", f"{path}/report"),
        ("POST", f"{path}/cancel"),
    ]:
        assert_problem(stranger.request(method, f"{target}?{query}"), 401, "unauthorized")
    for empty in ("token=", f"{query}&token="):
        assert_problem(stranger.get(f"{path}/report?{empty}"), 401, "unauthorized")
    wrong = [link[:-1], f"{link}é", *(link.replace(job["id"], id_) for id_ in (other["id"], ID))]
    assert len({assert_problem(stranger.get(url), 404, "job_not_found") for url in wrong}) == 1


@pytest.mark.parametrize("version", [1, 2])
def test_a_job_of_an_earlier_release_has_a_link_but_no_request(keyed, stranger, version):
    stored = json.loads((ROOT / f"tests/fixtures/jobs/version-{version}.json").read_text("utf-8"))
    old = next(job for job in stored.values() if job["result"])
    job_id, recent = old["record"]["id"], ended_job(keyed)["id"]
    with keyed.redis() as redis:
        owner = redis.hget(f"melo:job:{recent}", "owner")
        redis.hset(f"melo:job:{job_id}", mapping=old["record"] | {"owner": owner})
        redis.rpush(f"melo:result:{job_id}", *old["result"])
    job = keyed.job(job_id)
    assert (job["request_sha256"], job["file_sha256"], job["callback"]) == (None, None, None)
    assert job_id in stranger.get(job["report_url"]).text
    assert stranger.get(job["report_url"][:-1]).status_code == 404
    assert_problem(keyed.client.get(f"/jobs/{job_id}/request"), 404, "request_not_kept")


def test_cancel_stops_a_live_job_and_leaves_an_ended_one(keyed):
    ended = ended_job(keyed)
    running, _, _ = keyed.hold(portfolio())
    queued = keyed.submit(portfolio())
    with Api(keyed.url, OTHER_KEY).client as other:
        assert_problem(other.post(f"/jobs/{queued}/cancel"), 404, "job_not_found")
        assert_problem(other.get(f"/jobs/{queued}/request"), 404, "job_not_found")
    for job_id in (queued, running, running):
        response = keyed.client.post(f"/jobs/{job_id}/cancel")
        assert (response.status_code, response.json()["status"]) == (200, "cancelled")
    wait_until(lambda: keyed.program.events("job_abandoned", job_id=running))
    assert keyed.client.post(f"/jobs/{ended['id']}/cancel").json() == ended
    assert keyed.job(ended["id"]) == ended


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (ID[:-1], "it has 31 characters."),
        (f'"{ID}"', "quotation marks"),
        (f"%20{ID}", "white space"),
        (ID.upper(), "capital letters"),
        ("01234567-89ab-cdef-0123-456789abcdef", "hyphens"),
        (ID.replace("1", "l"), "it has 'l' at position 2."),
        ("<b>", "it has 3 characters, and it has '<' at position 1."),
    ],
)
def test_a_mistyped_id_is_told_what_is_wrong_with_it(keyed, text, fault):
    routes = [
        ("GET", ""),
        ("DELETE", ""),
        ("POST", "/cancel"),
        ("GET", "/request"),
        ("GET", "/report"),
    ]
    for method, end in routes:
        answer = keyed.client.request(method, f"/jobs/{text}{end}")
        detail = assert_problem(answer, 404, "job_not_found")
        assert fault in detail and "expired" not in detail
    page = keyed.client.get(f"/jobs/{text}/report", headers=AS_BROWSER)
    assert (page.status_code, page.headers["content-type"]) == (404, "text/html; charset=utf-8")
    assert "job_not_found" in page.text and "'<'" not in page.text


def test_a_well_formed_id_may_have_expired(keyed):
    answer = keyed.client.get(f"/jobs/{ID}", headers=AS_BROWSER)
    assert "expired" in assert_problem(answer, 404, "job_not_found")
