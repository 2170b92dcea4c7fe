"""A limit ends or refuses one job. The worker, and the jobs already accepted, are unharmed."""

import time
from datetime import datetime

import pytest
from pydantic_core import to_json

from harness.processes import is_alive, wait_until
from tests.support.requests import challenger, portfolio
from tests.support.service import Service, assert_problem

MIB = 2**20
MAX_QUEUED_JOBS = 4
RETENTION_SECONDS = 5


@pytest.fixture(scope="module")
def cramped(tmp_path_factory):
    with Service(
        tmp_path_factory.mktemp("cramped"),
        max_queued_jobs=MAX_QUEUED_JOBS,
        redis_memory_bytes=24 * MIB,
    ) as service:
        yield service


@pytest.fixture(scope="module")
def hurried(tmp_path_factory):
    with Service(
        tmp_path_factory.mktemp("hurried"),
        job_timeout_seconds=3,
        job_memory_bytes=20 * MIB,
        job_retention_seconds=RETENTION_SECONDS,
    ) as service:
        yield service


def assert_fails_alone(service, job_id, code, setting):
    job = service.ended(job_id)
    assert (job["status"], job["attempts"], job["error"]["code"]) == ("failed", 1, code)
    assert setting in job["error"]["detail"]
    assert service.estimate(portfolio())["estimates"]
    assert not service.program.events("process_died")


def test_the_time_limit_ends_even_a_stuck_job(hurried):
    job_id, computation, _ = hurried.hold(portfolio())
    assert_fails_alone(hurried, job_id, "time_limit_exceeded", "MELO_JOB_TIMEOUT_SECONDS")
    assert not is_alive(computation)


@pytest.mark.parametrize("shape", [(4, 1_000_000), (1000, 1100)], ids=["input", "work"])
def test_the_memory_limit_ends_the_job_and_not_the_worker(hurried, shape):
    pool = hurried.part("worker").children()
    job_id = hurried.submit(portfolio(*shape))
    assert_fails_alone(hurried, job_id, "memory_limit_exceeded", "MELO_JOB_MEMORY_BYTES")
    assert hurried.part("worker").children() == pool


def test_an_ended_job_expires_when_it_says_and_leaves_nothing(hurried):
    headers = {"Idempotency-Key": "once"}
    job = hurried.client.post("/estimate?wait=30", json=portfolio(), headers=headers).json()
    finished, expires = (
        datetime.fromisoformat(job[name]).timestamp() for name in ("finished_at", "expires_at")
    )
    assert expires - finished == pytest.approx(RETENTION_SECONDS)
    wait_until(lambda: hurried.client.get(f"/jobs/{job['id']}").status_code == 404)
    assert time.time() >= expires
    with hurried.redis() as redis:
        kinds = {key.split(b":")[1] for key in redis.keys("melo:*")}
    assert kinds == {b"totals", b"workers"}


def fill(service, request):
    """Submit until refused: the accepted jobs' ids, and the refusal."""
    accepted = []
    while (response := service.client.post("/estimate", json=request)).status_code == 202:
        accepted.append(response.json()["id"])
        assert len(accepted) <= MAX_QUEUED_JOBS
    assert int(response.headers["retry-after"]) > 0
    return accepted, response


def test_a_full_queue_refuses_new_jobs_and_keeps_the_old(cramped):
    running, computation, expected = cramped.hold(challenger())
    accepted, refusal = fill(cramped, challenger())
    assert len(accepted) == MAX_QUEUED_JOBS
    assert_problem(refusal, 503, "queue_full")
    computation.resume()
    assert all(cramped.result(job_id) == expected for job_id in [running, *accepted])
    assert cramped.estimate(challenger()) == expected


def test_a_nearly_full_redis_refuses_new_jobs_and_keeps_the_old(cramped):
    five_megabytes = portfolio(assets=5, periods=125_000)
    expected = cramped.estimate(five_megabytes)
    _, computation, _ = cramped.hold(challenger())
    accepted, refusal = fill(cramped, five_megabytes)
    assert accepted
    assert_problem(refusal, 503, "storage_full")
    computation.resume()
    assert all(cramped.result(job_id) == expected for job_id in accepted)
    assert cramped.estimate(five_megabytes) == expected


def test_what_can_never_fit_is_not_told_to_try_again(cramped):
    response = cramped.client.post("/estimate", content=to_json(portfolio(9, 250_000)))
    assert "even an empty Redis" in assert_problem(response, 422, "limit_exceeded")
    assert "retry-after" not in response.headers

    request = portfolio(1700, 60, shrinkage="ledoit_wolf", include_covariance=True)
    error = cramped.ended(cramped.submit(request))["error"]
    assert (error["status"], error["code"]) == (422, "limit_exceeded")
    assert "result" in error["detail"]
    assert cramped.estimate(portfolio())["estimates"]
