"""One key's backlog or stored results get that key refused, and no other."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic_core import to_json

from melo_service.shares import Shares
from tests.support.requests import portfolio
from tests.support.service import Api, Service, assert_problem

MIB = 2**20
MAX_QUEUED_JOBS = 12
MEMORY_BYTES = 8 * MIB


@pytest.fixture(scope="module")
def teams(tmp_path_factory):
    with Service(
        tmp_path_factory.mktemp("teams"),
        api_keys="ann,bob,eve",
        key="ann",
        max_queued_jobs=MAX_QUEUED_JOBS,
        redis_memory_bytes=MEMORY_BYTES,
    ) as ann:
        bob, eve = Api(ann.url, "bob"), Api(ann.url, "eve")
        yield ann, bob, eve
        bob.client.close()
        eve.client.close()


def fill(team, request, route="/estimate"):
    """Submit until refused: the accepted jobs, and the refusal."""
    jobs, body = [], to_json(request)
    while (response := team.client.post(route, content=body)).is_success:
        jobs.append(response.json())
        assert len(jobs) < 100
    return jobs, response


def remove_all(team):
    for job in team.client.get("/jobs").json()["jobs"]:
        while team.client.delete(f"/jobs/{job['id']}").status_code == 200:
            pass


@settings(max_examples=50)
@given(st.integers(1, 5), st.integers(10, 40), st.lists(st.integers(0, 4), max_size=60))
def test_whatever_the_others_took_a_key_gets_its_share(keys, capacity, arrivals):
    shares, held = Shares(keys), [0] * keys
    for key in [*(arrival % keys for arrival in arrivals), *sorted([*range(keys)] * capacity)]:
        held[key] += shares.admits(held[key] + 1, sum(held) + 1, capacity)
    assert min(held) >= (capacity // (2 * keys) if keys > 1 else capacity)
    assert sum(held) <= capacity


def test_a_backlog_leaves_each_other_key_its_share_of_the_queue(teams):
    teams[0].hold(portfolio())
    counts = []
    for team in teams:
        jobs, refusal = fill(team, portfolio())
        detail = assert_problem(refusal, 503, "queue_full")
        assert f"This key has {len(jobs)} jobs waiting, and its share of the queue is 2" in detail
        counts.append(len(jobs))
    assert counts == [8, 2, 2]
    for team in teams:
        remove_all(team)
    assert team.estimate(portfolio())


def test_stored_results_leave_each_other_key_its_share_of_the_storage(teams):
    ann, bob, eve = teams
    # The results are large and the inputs small, so results too must keep to the shares.
    request = portfolio(220, 20, shrinkage="ledoit_wolf", include_covariance=True)
    jobs, refusal = fill(ann, request, "/estimate?wait=30")
    assert len(jobs) > 2
    assert "this key's share" in assert_problem(refusal, 503, "storage_full")
    for team in (bob, eve):
        assert team.estimate(request) == jobs[0]["result"]

    lines = (line.split() for line in bob.client.get("/metrics").text.splitlines())
    metrics = {line[0]: float(line[1]) for line in lines if line[0].startswith("melo_redis")}
    assert metrics["melo_redis_memory_limit_bytes"] == MEMORY_BYTES
    assert 0.5 * MEMORY_BYTES < metrics["melo_redis_memory_bytes"] < MEMORY_BYTES

    remove_all(ann)
    assert ann.estimate(request) == jobs[0]["result"]
    for team in teams:
        remove_all(team)
    with ann.redis() as redis:
        assert not redis.keys("melo:sizes:*")


def test_a_result_past_the_share_fails_its_own_job_alone(teams):
    ann, bob, _ = teams
    _, computation, _ = ann.hold(portfolio())
    request = portfolio(330, 20, shrinkage="ledoit_wolf", include_covariance=True)
    job_ids = [ann.submit(request) for _ in range(6)]
    computation.resume()
    first, *_, last = (ann.ended(job_id) for job_id in job_ids)
    assert (first["status"], last["error"]["code"]) == ("succeeded", "storage_full")
    assert "this key's share" in last["error"]["detail"]
    assert bob.estimate(portfolio())
    remove_all(ann)
