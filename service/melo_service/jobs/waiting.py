"""Holds an answer until its job ends, woken by Redis's announcement."""

import asyncio
import contextlib
import time

from redis import RedisError
from redis.exceptions import NoPermissionError

from melo_service.jobs.record import JobRecord
from melo_service.jobs.scripts import ENDED_CHANNEL
from melo_service.jobs.store import JobStore

# An announcement made while the subscription was down is never repeated.
RECHECK_SECONDS = 0.5
DENIED_SECONDS = 60


class Waiters:
    def __init__(self, store: JobStore) -> None:
        self._store = store
        self._events: dict[str, set[asyncio.Event]] = {}
        self._released = False

    async def read_when_ended(self, job_id: str, owner: str, seconds: float) -> JobRecord:
        """The job once it has ended, or as it is after `seconds`."""
        deadline = time.monotonic() + seconds
        ended = asyncio.Event()
        self._events.setdefault(job_id, set()).add(ended)
        try:
            while True:
                job = await self._store.read(job_id, owner)
                remaining = deadline - time.monotonic()
                if job.has_ended or remaining <= 0 or self._released:
                    return job
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(min(remaining, RECHECK_SECONDS)):
                        await ended.wait()
                ended.clear()
        finally:
            self._events[job_id].remove(ended)
            if not self._events[job_id]:
                del self._events[job_id]

    def release(self) -> None:
        """Stop holding answers, so that the server can shut down."""
        self._released = True

    async def listen(self) -> None:
        """Wake waiters, over one subscription, until cancelled."""
        while True:
            try:
                await self._listen_for_an_era()
            except NoPermissionError:
                await asyncio.sleep(DENIED_SECONDS)
            except (RedisError, OSError):
                await asyncio.sleep(RECHECK_SECONDS)

    async def _listen_for_an_era(self) -> None:
        # A demoted primary keeps its subscribers, and tells them nothing of it.
        era = self._store.primary.era
        async with self._store.redis.pubsub(ignore_subscribe_messages=True) as subscription:
            await subscription.subscribe(ENDED_CHANNEL)
            while era == self._store.primary.era:
                if message := await subscription.get_message(timeout=RECHECK_SECONDS):
                    for event in self._events.get(message["data"].decode(), ()):
                        event.set()
