import json
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families

from harness.processes import wait_until
from melo_service.examples import load_examples
from melo_service.report.page import REPORT_HEADERS
from melo_service.schemas.jobs import Job
from tests.support.requests import challenger, long_job, portfolio
from tests.support.service import assert_problem


def test_a_job_is_accepted_and_then_read(service):
    response = service.client.post("/estimate", json=challenger())
    accepted = response.json()
    assert response.status_code == 202
    assert response.headers["location"] == f"/jobs/{accepted['id']}"
    assert (accepted["status"], accepted["result"], accepted["attempts"]) == ("queued", None, 0)

    job = Job.model_validate_json(json.dumps(service.ended(accepted["id"])))
    assert (job.status, job.progress, job.attempts, job.error) == ("succeeded", 1, 1, None)
    assert job.result.model == job.model == "probit"
    assert job.created_at <= job.started_at <= job.finished_at
    assert abs(datetime.now().astimezone() - job.finished_at) < timedelta(minutes=5)
    assert job.expires_at - job.finished_at == timedelta(days=1)


@pytest.mark.parametrize("name", load_examples())
def test_every_example_runs(service, name):
    example = load_examples()[name]
    response = service.client.post("/estimate", params={"wait": 30}, json=example.request)
    assert (response.status_code, response.json()["status"]) == (200, "succeeded")
    if example.synchronous:
        assert service.client.post("/estimate/sync", json=example.request).json()["estimates"]


def test_job_ids_have_no_digit_in_common(service):
    job_ids = [service.submit(portfolio()) for _ in range(12)]
    assert {len(job_id) for job_id in job_ids} == {32}
    assert all(len(set(digits)) > 1 for digits in zip(*job_ids, strict=True))


def test_both_routes_give_the_same_result(service):
    request = portfolio()
    assert service.client.post("/estimate/sync", json=request).json() == service.estimate(request)


def test_concurrent_requests_each_get_their_own_answer(service):
    def post(request):
        return service.client.post("/estimate/sync", json=request).json()

    requests = [
        portfolio(seed=seed) if seed % 3 else portfolio() | {"assets": [f"absent{seed}", "asset0"]}
        for seed in range(60)
    ]
    alone = list(map(post, requests))
    assert len(set(map(json.dumps, alone))) == len(requests)
    with ThreadPoolExecutor(16) as pool:
        assert list(pool.map(post, requests)) == alone


def test_the_synchronous_route_sends_a_sampler_to_the_queue(service):
    response = service.client.post("/estimate/sync", json=portfolio(method="sampler"))
    assert_problem(response, 422, "needs_queue")


def test_a_running_job_shows_progress_and_can_be_cancelled_and_removed(service):
    started = time.monotonic()
    response = service.client.post("/estimate", params={"wait": 0.2}, json=long_job())
    assert response.status_code == 202
    assert time.monotonic() - started >= 0.2
    path = response.headers["location"]
    wait_until(lambda: 0 < service.client.get(path).json()["progress"] < 1)

    cancelled = service.client.delete(path)
    assert (cancelled.status_code, cancelled.json()["status"]) == (200, "cancelled")
    assert service.client.get(path).json() == cancelled.json()
    assert service.client.delete(path).status_code == 204
    assert_problem(service.client.get(path), 404, "job_not_found")


def test_the_end_of_a_job_is_announced_and_its_input_dropped(service):
    with service.redis() as redis, redis.pubsub(ignore_subscribe_messages=True) as subscription:
        subscription.subscribe("melo:ended")
        job_id = service.submit(portfolio())
        wait_until(lambda: (subscription.get_message() or {}).get("data") == job_id.encode())
        assert not redis.exists(f"melo:input:{job_id}")
        assert redis.pubsub_numsub("melo:ended")[0][1] == 2  # This test, and the API.


@pytest.mark.parametrize(
    ("method", "path", "status", "code"),
    [
        ("GET", "/jobs/" + "0" * 32, 404, "job_not_found"),
        ("GET", f"/jobs/{'0' * 32}/report", 404, "job_not_found"),
        ("DELETE", "/jobs/%00*%F0%9F%99%82", 404, "job_not_found"),
        ("GET", "/jobs/x?wait=-1", 422, "invalid_request"),
        ("GET", "/jobs/x?wait=nan", 422, "invalid_request"),
        ("GET", "/nowhere", 404, "not_found"),
        ("GET", "/docs/assets/nothing.js", 404, "not_found"),
        ("PUT", "/estimate", 405, "method_not_allowed"),
    ],
)
def test_every_error_is_a_problem(service, method, path, status, code):
    assert_problem(service.client.request(method, path), status, code)


def test_a_refused_method_is_told_all_the_allowed_ones(service):
    assert service.client.put("/jobs/x").headers["allow"] == "DELETE, GET, HEAD"


@pytest.mark.parametrize("route", ["/estimate", "/estimate/sync"])
@pytest.mark.parametrize("body", [b"", b"{", b"[]", b"\xff\xfe", b'{"model": "\\ud800"}'])
def test_a_malformed_body_is_a_422(service, route, body):
    response = service.client.post(route, content=body)
    assert response.status_code == 422
    assert response.json()["detail"]


def test_an_idempotency_key_gives_one_job_even_concurrently(service):
    def post(request):
        return service.client.post(
            "/estimate", json=request, headers={"Idempotency-Key": "a é".encode()}
        )

    before = metric(service, "melo_jobs_submitted_total")
    with ThreadPoolExecutor(8) as pool:
        (job_id,) = {response.json()["id"] for response in pool.map(post, [portfolio()] * 16)}
    job = service.ended(job_id)
    assert metric(service, "melo_jobs_submitted_total") == before + 1

    repeat = post(portfolio())
    assert (repeat.status_code, repeat.json()) == (200, job)
    assert_problem(post(portfolio(seed=1)), 422, "idempotency_key_reused")

    service.client.delete(f"/jobs/{job_id}")
    assert post(portfolio(seed=1)).json()["id"] != job_id


def test_health_and_the_way_to_the_docs(service):
    assert service.client.get("/health/live").json()["status"] == "alive"
    assert service.client.get("/health/ready").json() == {"status": "ready", "workers": 1}
    assert service.client.get("/", follow_redirects=True).url.path == "/docs"


def metric(service, name, **labels):
    families = text_string_to_metric_families(service.client.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples]
    return sum(s.value for s in samples if s.name == name and s.labels.items() >= labels.items())


def test_metrics_count_requests_and_jobs(service):
    series = [
        ("melo_http_requests_total", {"route": "/estimate", "status": "202"}),
        ("melo_http_request_duration_seconds_count", {"route": "/jobs/{id}", "method": "GET"}),
        ("melo_jobs_ended_total", {"status": "succeeded"}),
        ("melo_job_duration_seconds_count", {}),
        ("melo_job_duration_seconds_bucket", {"le": "100"}),
        ("melo_job_wait_seconds_count", {}),
    ]
    wait_until(
        lambda: metric(service, "melo_queue_depth") + metric(service, "melo_jobs_running") == 0
    )
    before = [metric(service, name, **labels) for name, labels in series]
    service.estimate(portfolio())
    assert [metric(service, name, **labels) - 1 for name, labels in series] == before


def test_logs_join_a_request_to_its_job(service):
    response = service.client.post("/estimate", json=portfolio(), headers={"X-Request-ID": "r-17"})
    assert response.headers["x-request-id"] == "r-17"
    names = {"request_id": "r-17", "job_id": response.json()["id"]}
    assert service.program.first_event("request", **names)["status"] == 202
    assert service.program.first_event("job_ended", **names)["status"] == "succeeded"

    odd = service.client.get("/health/live", headers={"X-Request-ID": '"} <b>'})
    assert odd.headers["x-request-id"].isalnum()


def upload(service, request, **options):
    """The request's data as a CSV file. Each call draws a new multipart boundary."""
    columns = request["data"]
    rows = [columns, *zip(*columns.values(), strict=True)]
    file = "\n".join(",".join(map(str, row)) for row in rows).encode()
    fields = {"request": json.dumps({k: v for k, v in request.items() if k != "data"})}
    return service.client.post(
        "/estimate/upload?wait=30", data=fields, files={"file": ("a.csv", file)}, **options
    )


def test_an_upload_is_a_job_like_another_and_a_retry_finds_it(service):
    headers = {"Idempotency-Key": "upload"}
    first, retry = (upload(service, portfolio(), headers=headers) for _ in range(2))
    assert first.request.headers["content-type"] != retry.request.headers["content-type"]
    assert (first.status_code, first.json()) == (retry.status_code, retry.json())
    assert first.json()["result"]["weights"] == service.estimate(portfolio())["weights"]
    other = upload(service, portfolio(seed=1), headers=headers)
    assert_problem(other, 422, "idempotency_key_reused")


def test_a_job_has_a_page(service):
    job_id = service.submit(portfolio())
    service.ended(job_id)
    response = service.client.get(f"/jobs/{job_id}/report")
    assert response.headers["content-type"] == "text/html; charset=utf-8"
    assert {name: response.headers[name] for name in REPORT_HEADERS} == REPORT_HEADERS
    assert "asset2" in response.text
