"""Which events a sender is given, on a bare Redis. No sender runs, so nothing is called."""

import asyncio
from collections import Counter

import pytest
from redis import Redis

from harness.replication import Server
from melo_service.isolation.operations import Output
from melo_service.jobs.record import JobRecord
from melo_service.jobs.scripts import Scripts
from melo_service.jobs.store import JobStore, Submitter
from melo_service.settings import Settings
from tests.support.service import redis_program

HOUR = 3_600_000


class Schedule:
    def __init__(self, url):
        self.url = url
        self.redis = Redis.from_url(url, protocol=2)
        self.scripts = Scripts(self.redis)
        self.sending = Counter()

    def add(self, *urls):
        """End a job for each URL; their ids."""

        async def end_jobs():
            store, ids = JobStore(Settings(redis_url=self.url)), []
            prepared = Output(b"input", {"model": "ratio", "method": "analytic"})
            for url in urls:
                job, _ = await store.create(Submitter("", "request", callback_url=url), prepared)
                ids.append((await store.cancel(job.id, "")).id)
            await store.redis.aclose()
            return ids

        return asyncio.run(end_jobs())

    def take(self, sender="a", lease=HOUR, renew=()):
        """The URLs of the events that are leased, which then count as in flight."""
        room = {"per_origin": 6, "per_endpoint": 2, "sending": self.sending}
        taken = self.scripts("take_events", sender=sender, lease=lease, renew=renew, **room)
        self.sending.update(name.decode() for entry in taken for name in entry[:2])
        return [JobRecord.from_hash(entry[2]).fields["callback_url"] for entry in taken]


@pytest.fixture
def schedule(tmp_path):
    with Server(redis_program(), tmp_path) as server:
        yield Schedule(f"redis://127.0.0.1:{server.port}")


def test_a_backlog_takes_only_the_room_of_its_own_path_or_origin(schedule):
    schedule.add(*(f"http://a.example/slow?{n}" for n in range(20)))
    schedule.add(*(f"http://b.example/{n}" for n in range(20)))
    assert Counter(url[:16] for url in schedule.take()) == {
        "http://a.example": 2,
        "http://b.example": 6,
    }
    others = ["http://a.example/quick", "http://b.example:81/0", "http://c.example/"]
    schedule.add(*others)
    assert sorted(schedule.take()) == others
    assert schedule.take() == []


def test_an_event_passes_to_another_sender_only_when_its_lease_lapses(schedule):
    (job_id,) = schedule.add("http://a.example/")

    def settle(sender, status):
        schedule.scripts("settle_event", id=job_id, sender=sender, status=status, delay=0)

    assert schedule.take("a", lease=0)
    assert not schedule.take("a", renew=[job_id])
    assert not schedule.take("b")
    assert schedule.take("b", lease=0, renew=[job_id]) == []
    settle("a", "pending")
    assert schedule.take("b")
    for status in ("pending", "failed"):
        settle("a", status)
        schedule.sending.clear()
        assert not schedule.take("c")
    settle("a", "delivered")
    settle("b", "failed")
    assert schedule.redis.keys("melo:event*") == []
    stored = schedule.redis.hmget(f"melo:job:{job_id}", "callback_status", "callback_attempts")
    assert stored == [b"delivered", b"2"]
