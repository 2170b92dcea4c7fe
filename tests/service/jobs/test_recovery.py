"""Each part is killed or frozen while a job runs. The job must end as it would have anyway."""

import json
import time

import pytest

from harness.processes import is_alive, wait_until
from melo_service.jobs.broker import create_celery, publish
from melo_service.jobs.lanes import NEW_QUEUE
from melo_service.settings import Settings
from tests.support.requests import challenger, portfolio
from tests.support.service import Service, assert_problem

LEASE_SECONDS = 3


@pytest.fixture(scope="module")
def fragile(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("fragile"), lease_seconds=LEASE_SECONDS) as service:
        yield service


def assert_ends_once(service, job_id, expected, attempts):
    job = service.ended(job_id)
    assert (job["status"], job["attempts"], job["result"]) == ("succeeded", attempts, expected)
    service.program.first_event("job_ended", job_id=job_id)
    assert len(service.program.events("job_ended", job_id=job_id)) == 1


@pytest.mark.parametrize("generations_up", [0, 1, 2], ids=["computation", "pool child", "worker"])
def test_a_job_outlives_the_process_running_it(fragile, generations_up):
    job_id, computation, expected = fragile.hold(challenger())
    [computation, *computation.parents()][generations_up].kill()
    assert_ends_once(fragile, job_id, expected, attempts=2)
    assert not is_alive(computation)


def test_a_job_outlives_the_api(fragile):
    job_id, computation, expected = fragile.hold(challenger())
    api = fragile.part("api")
    api.kill()
    computation.resume()
    wait_until(lambda: not is_alive(api))
    fragile.wait_until_ready()
    assert_ends_once(fragile, job_id, expected, attempts=1)


def test_running_and_waiting_jobs_outlive_redis(fragile):
    job_id, computation, expected = fragile.hold(challenger())
    waiting = fragile.submit(challenger())
    server = fragile.part("redis")
    server.kill()
    computation.resume()
    wait_until(lambda: not is_alive(server))
    fragile.wait_until_ready()
    assert_ends_once(fragile, job_id, expected, attempts=1)
    assert_ends_once(fragile, waiting, expected, attempts=1)


def test_with_redis_frozen_the_queue_says_so_and_a_healthy_job_is_not_run_again(fragile):
    job_id, computation, expected = fragile.hold(challenger())
    server = fragile.part("redis")
    server.suspend()
    try:
        for method, path in [
            ("POST", "/estimate"),
            ("GET", f"/jobs/{job_id}"),
            ("GET", "/health/ready"),
        ]:
            response = fragile.client.request(method, path, json=portfolio())
            assert "Redis" in assert_problem(response, 503, "queue_unavailable")
            assert int(response.headers["retry-after"]) > 0
            assert response.elapsed.total_seconds() < 2
        assert fragile.client.post("/estimate/sync", json=portfolio()).status_code == 200
        assert fragile.client.get("/health/live").status_code == 200
    finally:
        server.resume()
    # The freeze outlasted the lease, and the job now outlasts another.
    assert fragile.job(job_id, wait=LEASE_SECONDS * 1.5)["status"] == "running"
    computation.resume()
    assert_ends_once(fragile, job_id, expected, attempts=1)


def test_a_job_whose_process_keeps_dying_fails_after_three_attempts(fragile):
    job_id = fragile.submit(challenger(algorithm="gibbs", draws=10_000_000))
    for attempt in (1, 2, 3):
        fragile.program.first_event("job_started", job_id=job_id, attempt=attempt)
        wait_until(lambda: fragile.job(job_id)["progress"] > 0)
        fragile.computation().kill()
    job = fragile.ended(job_id)
    assert (job["status"], job["attempts"], job["result"]) == ("failed", 3, None)
    assert job["error"]["code"] == "attempts_exhausted"
    assert fragile.estimate(portfolio())["estimates"]


def test_cancelling_stops_even_a_stuck_computation_within_two_seconds(fragile):
    job_id, computation, _ = fragile.hold(challenger())
    waiting = fragile.submit(challenger())
    for cancelled in (waiting, job_id):
        assert fragile.client.delete(f"/jobs/{cancelled}").json()["status"] == "cancelled"
    wait_until(lambda: not is_alive(computation), seconds=2)
    assert fragile.estimate(portfolio())["estimates"]
    assert (fragile.job(job_id)["status"], fragile.job(waiting)["attempts"]) == ("cancelled", 0)


def test_a_waiting_job_is_published_again_only_if_its_message_is_lost(fragile):
    _, computation, expected = fragile.hold(challenger())
    waiting = [fragile.submit(challenger()) for _ in range(3)]
    with fragile.redis() as redis:
        time.sleep(LEASE_SECONDS * 0.7)
        assert redis.llen(NEW_QUEUE) == 3
        lost = json.loads(redis.rpop(NEW_QUEUE))
    assert (lost["content-type"], lost["headers"]["id"]) == ("application/json", waiting[0])
    computation.resume()
    for job_id in waiting:
        assert_ends_once(fragile, job_id, expected, attempts=1)


def test_a_repeated_message_runs_nothing_and_a_pickled_one_is_refused(fragile):
    job_id = fragile.submit(portfolio())
    expected = fragile.result(job_id)
    with create_celery(Settings(redis_url=fragile.redis_url)) as celery:
        assert publish(celery, job_id)
        celery.send_task("melo.estimate", [job_id], serializer="pickle")
    wait_until(lambda: "ContentDisallowed" in fragile.program.log_file.read_text())
    fragile.estimate(portfolio())
    assert_ends_once(fragile, job_id, expected, attempts=1)
