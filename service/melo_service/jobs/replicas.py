"""Holds a submission's answer until enough replicas have its job."""

import asyncio
import contextlib
import math
import time

from redis.exceptions import NoPermissionError

from melo_service.jobs.refusals import refusal
from melo_service.jobs.scripts import TOTALS_KEY, job_key
from melo_service.jobs.store import JobStore, Submitter, promptly
from melo_service.problems import Problem

WAIT_MILLISECONDS = 1000
# A sentinel learns within a second that its promotion took effect, and the others soon after.
PROMOTION_SECONDS = 3
WATCH_SECONDS = 1


class Replicas:
    """Submissions share rounds of WAIT, so that slow replicas tie up only one connection."""

    def __init__(self, store: JobStore, needed: int) -> None:
        self._store = store
        self._needed = needed
        self._one_round = asyncio.Lock()
        self._next_round: tuple[list[str], asyncio.Task[set[str] | Problem]] | None = None
        self._connected = 0
        self._settled_at = -math.inf

    async def confirm(self, job_id: str, submitter: Submitter) -> None:
        """Raise a 503 problem unless the primary and enough of its replicas have the job."""
        if not self._needed:
            return
        if self._next_round is None:
            job_ids: list[str] = []
            self._next_round = job_ids, asyncio.create_task(self._run_round(job_ids))
        job_ids, task = self._next_round
        job_ids.append(job_id)
        outcome = await asyncio.shield(task)
        if isinstance(outcome, Problem):
            if submitter.idempotency_key is None:
                await self._withdraw(job_id, submitter.owner)
            raise refusal(outcome.code, outcome.detail)
        if job_id not in outcome:
            raise refusal("queue_unavailable", "Redis failed over and lost the job. Send it again.")

    async def watch(self) -> None:
        """Until cancelled, keep count of the replicas, so that one's leaving is noticed."""
        while self._needed:
            with contextlib.suppress(Problem):
                await promptly(self._count_connected())
            await asyncio.sleep(WATCH_SECONDS)

    async def _withdraw(self, job_id: str, owner: str) -> None:
        """No repeat can find this job, so each would add another."""
        with contextlib.suppress(Problem):
            while await self._store.delete(job_id, owner):
                pass

    async def _run_round(self, job_ids: list[str]) -> set[str] | Problem:
        async with self._one_round:
            self._next_round = None
            try:
                kept = await self._replicated(job_ids)
                if (unsettled := self._settled_at - time.monotonic()) > 0:
                    # The replica that left may be the new primary, while the others still follow
                    # the old one and acknowledge writes that they are about to discard.
                    await asyncio.sleep(unsettled)
                    await promptly(asyncio.to_thread(self._store.primary.follow))
                    kept = await self._replicated(job_ids)
            except Problem as problem:
                return problem
            return kept

    async def _replicated(self, job_ids: list[str]) -> set[str]:
        """Those of the jobs that the primary has, once the replicas have all that it has."""
        batch = self._store.redis.pipeline(transaction=False)
        for job_id in job_ids:
            batch.hget(job_key(job_id), "id")
        # WAIT covers what was written up to its own connection's last write.
        batch.hincrby(TOTALS_KEY, "waits_for_replicas", 1)
        batch.wait(self._needed, WAIT_MILLISECONDS)
        *found, _, acknowledged = await promptly(batch.execute(), WAIT_MILLISECONDS / 1000)
        if acknowledged < self._needed:
            raise refusal(
                "queue_unavailable",
                f"The job is not accepted, because only {acknowledged} of the {self._needed} Redis "
                "replicas that MELO_REDIS_MIN_REPLICAS asks for confirmed it within a second. Send "
                "it again, with the same Idempotency-Key if it had one, or have the operator check "
                "the replicas.",
            )
        await promptly(self._count_connected())
        return {job_id.decode() for job_id in found if job_id}

    async def _count_connected(self) -> None:
        with contextlib.suppress(NoPermissionError):
            connected = (await self._store.redis.info("replication"))["connected_slaves"]
            if connected < self._connected:
                self._settled_at = time.monotonic() + PROMOTION_SECONDS
            self._connected = connected
