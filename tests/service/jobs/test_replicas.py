"""With MELO_REDIS_MIN_REPLICAS, a 202 means that replicas have the job."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.processes import wait_until
from harness.replication import HOST, WatchedTrio
from tests.support.processes import melo
from tests.support.requests import portfolio
from tests.support.service import Service, assert_problem, redis_program


@pytest.fixture
def replicated(tmp_path):
    with (
        WatchedTrio(redis_program(), tmp_path) as trio,
        Service(tmp_path, redis_url=trio.url, redis_min_replicas=1) as service,
    ):
        yield trio, service


def test_a_job_is_accepted_only_once_a_replica_has_it_and_so_is_its_repeat(replicated):
    trio, service = replicated

    def submit(**headers):
        return service.client.post("/estimate", json=portfolio(), headers=headers)

    trio.spare.process.suspend()
    first = service.submit(portfolio())
    assert trio.replica.admin.exists(f"melo:job:{first}")

    trio.replica.process.suspend()
    key = {"Idempotency-Key": "once"}
    for response in (submit(), submit(**key), submit(**key)):
        assert "only 0 of the 1 Redis replicas" in assert_problem(
            response, 503, "queue_unavailable"
        )
    trio.replica.process.resume()
    repeat = submit(**key).json()["id"]
    assert trio.replica.admin.exists(f"melo:job:{repeat}")
    # The refused job without a key was withdrawn, and the other was made once.
    assert [job["id"] for job in service.client.get("/jobs").json()["jobs"]] == [repeat, first]


def test_a_replica_that_still_follows_the_old_primary_vouches_for_nothing(replicated):
    trio, service = replicated
    service.estimate(portfolio())
    # The steps of a planned failover, with a submission between the promotion and the news of it.
    trio.replica.admin.replicaof("NO", "ONE")
    wait_until(lambda: trio.primary.admin.info()["connected_slaves"] == 1)
    with ThreadPoolExecutor(1) as thread:
        answer = thread.submit(service.client.post, "/estimate", json=portfolio())
        wait_until(lambda: trio.spare.admin.hget("melo:totals", "submitted") == b"2")
        trio.spare.admin.replicaof(HOST, trio.replica.port)
        trio.sentinel.admin.sentinel_remove("jobs")
        trio.sentinel.admin.sentinel_monitor("jobs", HOST, trio.replica.port, 1)
    assert_problem(answer.result(), 503, "queue_unavailable")
    wait_until(lambda: trio.spare.admin.info()["master_link_status"] == "up")
    assert service.estimate(portfolio())["estimates"]


def test_the_embedded_server_has_no_replicas_to_wait_for(tmp_path):
    ended = melo("serve", "--data-dir", tmp_path, redis_min_replicas=1)
    assert ended.returncode == 1 and "MELO_REDIS_MIN_REPLICAS" in ended.stderr
