"""Holds an answer until its job ends, woken by Redis's announcement."""

import asyncio
import time
from typing import Any

from redis import RedisError
from redis.exceptions import NoPermissionError

from melo_service.jobs.batched_reads import BatchedReads
from melo_service.jobs.record import JobRecord
from melo_service.jobs.scripts import ENDED_CHANNEL
from melo_service.jobs.store import JobStore, checked_id
from melo_service.problems import Problem

# An announcement made while the subscription was down is never repeated.
RECHECK_SECONDS = 0.5
RECHECKED_AT_ONCE = 1_000
DENIED_SECONDS = 60

Alarm = asyncio.Future[Problem | None]


class Waiters:
    """A waiter does nothing until it is woken. One task asks Redis about all their jobs."""

    def __init__(self, store: JobStore) -> None:
        self._store = store
        self._reads = BatchedReads(store)
        self._alarms: dict[str, set[Alarm]] = {}
        self._released = False

    async def read_when_ended(
        self, job_id: str, owner: str, seconds: float, departure: asyncio.Future[None] | None = None
    ) -> JobRecord:
        """The job once it has ended, or as it is after `seconds` or when the client has left."""
        if not seconds:
            return await self._store.read(job_id, owner)
        deadline = time.monotonic() + seconds
        alarm: Alarm = asyncio.get_running_loop().create_future()
        self._alarms.setdefault(checked_id(job_id), set()).add(alarm)
        try:
            job = await self._reads.read(job_id, owner)
            if job.has_ended or self._released:
                return job
            events: list[asyncio.Future[Any]] = [alarm, departure] if departure else [alarm]
            remaining = deadline - time.monotonic()
            await asyncio.wait(events, timeout=remaining, return_when=asyncio.FIRST_COMPLETED)
            if departure and departure.done():
                return job
            if alarm.done() and (fault := alarm.result()):
                raise fault.copy()
            return await self._reads.read(job_id, owner)
        finally:
            self._alarms[job_id].remove(alarm)
            if not self._alarms[job_id]:
                del self._alarms[job_id]

    def release(self) -> None:
        """Stop holding answers, so that the server can shut down."""
        self._released = True
        for job_id in self._alarms:
            self._wake(job_id)

    async def listen(self) -> None:
        """Wake waiters, until cancelled."""
        await asyncio.gather(self._subscribe(), self._recheck())

    def _wake(self, job_id: str, fault: Problem | None = None) -> None:
        for alarm in self._alarms.get(job_id, ()):
            if not alarm.done():
                alarm.set_result(fault)

    async def _recheck(self) -> None:
        while True:
            await asyncio.sleep(RECHECK_SECONDS)
            awaited = list(self._alarms)
            try:
                for start in range(0, len(awaited), RECHECKED_AT_ONCE):
                    ids = awaited[start : start + RECHECKED_AT_ONCE]
                    for ended in await self._store.ask("ended", ids=ids):
                        self._wake(ended.decode())
            except Problem as fault:
                for job_id in awaited:
                    self._wake(job_id, fault)

    async def _subscribe(self) -> None:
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
                    self._wake(message["data"].decode())
