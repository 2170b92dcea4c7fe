"""Reads of jobs that come at the same time, made in one call to Redis."""

import asyncio
from itertools import islice

from melo_service.isolation.parent import internal_error
from melo_service.jobs.record import JobRecord
from melo_service.jobs.store import JobStore
from melo_service.logs import log_fault
from melo_service.problems import Problem

READS_AT_ONCE = 64


class BatchedReads:
    """One call is under way at a time, which also spreads out the answers to a crowd."""

    def __init__(self, store: JobStore) -> None:
        self._store = store
        self._waiting: dict[asyncio.Future[JobRecord | Problem], tuple[str, str]] = {}
        self._reader: asyncio.Task[None] | None = None

    async def read(self, job_id: str, owner: str) -> JobRecord:
        future = asyncio.get_running_loop().create_future()
        self._waiting[future] = job_id, owner
        if self._reader is None or self._reader.done():
            self._reader = asyncio.create_task(self._read_all())
        outcome: JobRecord | Problem = await future
        if isinstance(outcome, Problem):
            raise outcome.copy()
        return outcome

    async def _read_all(self) -> None:
        while futures := list(islice(self._waiting, READS_AT_ONCE)):
            try:
                outcomes = await self._store.read_many([self._waiting[each] for each in futures])
            except Exception as error:
                # Those behind would only wait for the same fault, each batch after the last.
                futures = list(self._waiting)
                outcomes = [error if isinstance(error, Problem) else _logged(error)] * len(futures)
            for future, outcome in zip(futures, outcomes, strict=True):
                del self._waiting[future]
                if not future.cancelled():
                    future.set_result(outcome)


def _logged(error: Exception) -> Problem:
    log_fault(error)
    return internal_error()
