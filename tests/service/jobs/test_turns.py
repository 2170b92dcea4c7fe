"""Keys take turns, and a short job never waits for a long one, with a single worker."""

import pytest

from harness.processes import is_alive, wait_until
from melo_service.jobs.lanes import SHORT_QUEUE
from tests.support.requests import challenger, long_job, portfolio
from tests.support.service import Api, Service


@pytest.fixture(scope="module")
def teams(tmp_path_factory):
    settings = {"short_job_seconds": 0.5, "lease_seconds": 2, "drain_seconds": 0.2}
    with Service(
        tmp_path_factory.mktemp("turns"), api_keys="ann,bob", key="ann", **settings
    ) as ann:
        bob = Api(ann.url, "bob")
        yield ann, bob
        bob.client.close()


@pytest.fixture
def busy(teams):
    """Ann's long job holds the worker's only pool process, frozen; the short worker's process."""
    ann, bob = teams
    job_id = ann.submit(long_job())
    wait_until(lambda: ann.job(job_id)["progress"] > 0)
    short_worker, pool_process = processes(ann)
    pool_process.children()[0].suspend()
    ann.estimate(portfolio())  # So that the short worker has its computation.
    yield ann, bob, short_worker
    for team in teams:
        for status in ("queued", "running"):
            for job in team.client.get("/jobs", params={"status": status}).json()["jobs"]:
                team.client.delete(f"/jobs/{job['id']}")
    ann.program.first_event("job_abandoned", job_id=job_id)


def processes(service):
    """The worker for short jobs, and the only process of the other's pool."""
    latest = service.program.events("process_started", role="short_worker")[-1]["pid"]
    return sorted(service.part("worker").children(), key=lambda child: child.pid != latest)


def starts(service, job_ids):
    """These jobs, in the order in which they were started."""
    started = (event["job_id"] for event in service.program.events("job_started"))
    return [job_id for job_id in started if job_id in job_ids]


def test_a_short_job_passes_twenty_long_ones_of_its_own_key_or_another(busy):
    ann, bob, _ = busy
    waiting = [ann.submit(long_job()) for _ in range(20)]
    assert ann.estimate(challenger()) == bob.estimate(challenger())
    assert not starts(ann, waiting)


def test_a_job_waits_for_at_most_one_of_another_keys_backlog(busy):
    ann, bob, short_worker = busy
    short_worker.suspend()
    anns = [ann.submit(portfolio()) for _ in range(30)]
    bobs = [bob.submit(portfolio()) for _ in range(2)]
    short_worker.resume()
    ann.result(anns[-1])
    assert starts(ann, anns + bobs) == [anns[0], bobs[0], anns[1], bobs[1], *anns[2:]]


def test_long_jobs_take_turns_too(busy):
    ann, bob, _ = busy
    (running,) = ann.client.get("/jobs?status=running").json()["jobs"]
    anns, bobs = [ann.submit(long_job()) for _ in range(3)], [bob.submit(long_job())]
    ann.client.delete(f"/jobs/{running['id']}")
    assert wait_until(lambda: starts(ann, anns + bobs)) == bobs


def test_a_job_that_was_taken_for_short_gives_way_and_runs_later(busy):
    ann, bob, short_worker = busy
    (running,) = ann.client.get("/jobs?status=running").json()["jobs"]
    expected = ann.estimate(challenger())
    (computation,) = short_worker.children()
    computation.suspend()
    slow = ann.submit(challenger())
    # While nothing waits for its process, it keeps it.
    assert ann.job(slow, wait=1)["status"] == "running"
    assert bob.estimate(challenger()) == expected
    assert (ann.job(slow)["status"], is_alive(computation)) == ("queued", False)
    ann.client.delete(f"/jobs/{running['id']}")
    job = ann.ended(slow)
    assert (job["attempts"], job["result"]) == (1, expected)
    lanes = [event["lane"] for event in ann.program.events("job_started", job_id=slow)]
    assert lanes == ["short", "long"]


def test_jobs_like_the_one_that_gave_way_let_their_keys_other_short_jobs_pass(busy):
    ann, _, short_worker = busy
    short_worker.children()[0].suspend()
    short_worker.suspend()
    slow, *alike = (ann.submit(challenger()) for _ in range(4))
    other = ann.submit(portfolio())
    short_worker.resume()
    wait_until(lambda: starts(ann, alike))
    assert starts(ann, [slow, *alike, other])[:3] == [slow, other, alike[0]]


def test_short_jobs_outlive_their_messages_and_their_worker(busy):
    ann, _, short_worker = busy
    short_worker.children()[0].suspend()
    interrupted = ann.submit(portfolio())
    ann.program.first_event("job_started", job_id=interrupted)
    short_worker.suspend()
    unannounced = ann.submit(portfolio())
    with ann.redis() as redis:
        wait_until(lambda: redis.delete(SHORT_QUEUE))
    short_worker.kill()
    assert ann.result(interrupted) == ann.result(unannounced)
    assert [ann.job(job_id)["attempts"] for job_id in (interrupted, unannounced)] == [2, 1]
    assert [event["role"] for event in ann.program.events("process_died")] == ["short_worker"]


def test_at_sigterm_a_short_job_is_queued_again_with_no_attempt_lost(tmp_path):
    with Service(tmp_path, short_job_seconds=0.5, drain_seconds=0.2) as service:
        worker = service.part("worker")
        short_worker, pool_process = processes(service)
        job_id = service.submit(long_job())
        wait_until(pool_process.children)[0].suspend()
        expected = service.estimate(portfolio())
        short_worker.children()[0].suspend()
        held = service.submit(portfolio())
        service.program.first_event("job_started", job_id=held)
        worker.terminate()
        for drained in (job_id, held):
            service.program.first_event("job_interrupted", job_id=drained, reason="DrainOver")
        service.client.delete(f"/jobs/{job_id}")
        job = service.ended(held)
        assert (job["attempts"], job["result"], is_alive(short_worker)) == (1, expected, False)
