"""The list of jobs: its index on a bare server, then its route."""

import asyncio
import random
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pytest
from redis import Redis

from harness.processes import Program, wait_until
from melo_service.isolation.operations import Output
from melo_service.jobs.claim import Claim, ClaimLost, attempt_rules
from melo_service.jobs.listing import list_page
from melo_service.jobs.scripts import Scripts
from melo_service.jobs.store import JobStore, Submitter
from melo_service.launcher.embedded import EmbeddedServer
from melo_service.problems import Problem
from melo_service.settings import Settings
from tests.support.requests import portfolio
from tests.support.service import assert_problem, redis_program

STATUSES = ("queued", "running", "succeeded", "failed", "cancelled")


class Queue:
    """The API's and the worker's sides of the records, with no process between them."""

    def __init__(self, url, runner):
        self.run = runner.run
        self.settings = Settings(redis_url=url, max_attempts=2)
        self.store = JobStore(self.settings)
        self.redis = Redis.from_url(url, protocol=2)
        self.scripts = Scripts(self.redis)

    def submit(self, owner="", retention=60):
        self.store._settings = self.settings.model_copy(update={"job_retention_seconds": retention})
        prepared = Output(b"input", {"model": "ratio", "method": "analytic"})
        return self.run(self.store.create(Submitter(owner, "request"), prepared))[0].id

    def claim(self, job_id):
        return Claim(job_id, self.redis, self.scripts, self.settings, lambda: True)

    def delete(self, job_id, owner=""):
        self.run(self.store.delete(job_id, owner))

    def sweep(self):
        self.scripts(
            "sweep", worker="w", grace=60_000, queues={}, most=0, **attempt_rules(self.settings)
        )

    def page(self, owner="", status=None, limit=1000, cursor=None):
        page = self.run(list_page(self.store, owner, status, limit, cursor))
        return [job["id"] for job in page["jobs"]], page["next_cursor"]

    def walk(self, between_pages=lambda ids: None, **query):
        found, cursor = self.page(**query)
        while cursor:
            between_pages(found)
            ids, cursor = self.page(**query, cursor=cursor)
            found += ids
        return found

    def indexed(self):
        """Every entry of the index, as a job's id."""
        keys = self.redis.keys("melo:jobs:*") + self.redis.keys("melo:expiring")
        return {entry.decode()[-32:] for key in keys for entry in self.redis.zrange(key, 0, -1)}


@pytest.fixture
def queue():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, asyncio.Runner() as runner:
        server = EmbeddedServer(Path(folder), Path(folder, "redis.sock"))
        with Program(server.command(redis_program()), server.log_file):
            wait_until(server.answers)
            queue = Queue(server.url, runner)
            yield queue
            queue.redis.close()
            runner.run(queue.store.redis.aclose())


def test_after_any_history_each_owner_lists_what_it_can_read_by_id(queue):
    chance, owners, claims = random.Random(0), {}, []
    queue.sweep()

    def lapse(claim):
        queue.redis.zadd("melo:running", {claim.job.id: 1}, xx=True)
        queue.sweep()

    endings = [
        lambda claim: claim.succeed(b"{}"),
        lambda claim: claim.fail(Problem("some_fault", "Its cause.")),
        lambda claim: claim.release(counts_as_attempt=True),
        lapse,
    ]
    for _ in range(60):
        owner = chance.choice(["", "ann"])
        owners[queue.submit(owner)] = owner
    for _ in range(100):
        job_id, step = chance.choice(list(owners)), chance.random()
        with suppress(ClaimLost, Problem):
            if step < 0.12:
                queue.delete(job_id, owners[job_id])
            elif step < 0.6 or not claims:
                claims.append(queue.claim(job_id))
            else:
                chance.choice(endings)(claims.pop())

    statuses = {}
    for job_id, owner in reversed(owners.items()):
        with suppress(Problem):
            statuses[job_id] = queue.run(queue.store.read(job_id, owner)).status
    assert set(statuses.values()) == set(STATUSES) and len(statuses) < len(owners)
    assert queue.indexed() == set(statuses)
    lines = (queue.redis.zrange(key, 0, -1) for key in queue.redis.keys("melo:line:*"))
    waiting = {job_id for job_id, status in statuses.items() if status == "queued"}
    assert {job_id.decode() for line in lines for job_id in line} == waiting
    # Filters first: an unfiltered list would repair the index.
    for status in (*STATUSES, None):
        for owner in ("", "ann", "nobody"):
            expected = [
                job_id
                for job_id, actual in statuses.items()
                if owners[job_id] == owner and status in (actual, None)
            ]
            assert queue.walk(owner=owner, status=status, limit=4) == expected


def test_a_cursor_holds_while_jobs_come_end_and_go_and_the_clock_stands_behind(queue):
    first = queue.submit()
    ahead = int((time.time() + 3600) * 1e6)
    queue.redis.zadd("melo:jobs::queued", {first: ahead})
    queue.redis.hset(f"melo:job:{first}", "position", ahead)
    newest_first = [first, *(queue.submit() for _ in range(20))][::-1]

    def disturb(seen):
        queue.submit()
        queue.delete(newest_first[len(seen)])
        queue.delete(seen[-1])
        queue.delete(seen[-1])

    assert queue.walk(disturb, limit=3) == newest_first


def test_a_page_takes_as_many_commands_among_many_jobs_as_among_few(queue):
    def commands(**query):
        queue.page(limit=5, **query)
        queue.redis.config_resetstat()
        queue.page(limit=5, **query)
        return {name: stats["calls"] for name, stats in queue.redis.info("commandstats").items()}

    for _ in range(6):
        queue.delete(queue.submit())
    among_few = commands(), commands(status="cancelled")
    for _ in range(300):
        queue.submit()
    assert (commands(), commands(status="cancelled")) == among_few


def test_the_index_expires_with_its_jobs_even_if_nothing_runs(queue):
    for retention in (0.1, 0.2, 0.0001):
        queue.claim(queue.submit(retention=retention)).succeed(b"{}")
    queue.delete(queue.submit(retention=0.1))
    wait_until(lambda: queue.redis.keys() == [b"melo:totals"], seconds=5)


@pytest.mark.parametrize("chore", [Queue.sweep, Queue.page])
def test_an_expired_job_leaves_an_index_that_others_keep_alive(queue, chore):
    kept, brief = queue.submit(), queue.submit(retention=0.05)
    queue.delete(kept)
    queue.delete(brief)
    time.sleep(0.06)
    chore(queue)
    assert queue.indexed() == {kept}


def test_jobs_that_a_release_without_the_index_changed_are_listed_as_they_are(queue):
    cancelled, removed = queue.submit(), queue.submit()
    expires_at = int((time.time() + 60) * 1000)
    queue.redis.hset(
        f"melo:job:{cancelled}", mapping={"status": "cancelled", "expires_at": expires_at}
    )
    queue.redis.delete(f"melo:job:{removed}")
    assert queue.walk(status="queued", limit=1) == []
    assert queue.walk(status="cancelled") == [cancelled]
    assert queue.indexed() == {cancelled}


def test_the_route_gives_jobs_newest_first_without_results(service):
    older, newer = (service.ended(service.submit(portfolio())) for _ in range(2))
    assert older.pop("result") and newer.pop("result")
    first = service.client.get("/jobs", params={"limit": 1})
    assert first.headers["cache-control"] == "no-store"
    assert first.json()["jobs"] == [newer]
    query = {"limit": 1, "status": "succeeded", "cursor": first.json()["next_cursor"]}
    assert service.client.get("/jobs", params=query).json()["jobs"] == [older]
    assert service.client.get("/jobs?cursor=0").json() == {"jobs": [], "next_cursor": None}


@pytest.mark.parametrize(
    "query",
    ["limit=0", "limit=1001", "status=done", "cursor=-inf", "cursor=1%0A", "cursor=" + "9" * 19],
)
def test_a_bad_parameter_is_named(service, query):
    detail = assert_problem(service.client.get(f"/jobs?{query}"), 422, "invalid_request")
    assert query.partition("=")[0] in detail
