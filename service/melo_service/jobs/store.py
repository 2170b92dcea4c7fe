"""The API's side of the job records. No call blocks, and none waits long for Redis."""

import asyncio
import contextlib
import hashlib
import json
from collections.abc import AsyncIterator, Awaitable
from dataclasses import dataclass
from typing import Any

from redis import RedisError
from redis.exceptions import OutOfMemoryError

from melo_service.isolation.operations import Output
from melo_service.jobs.connections import connect_async
from melo_service.jobs.faults import UNREACHABLE, is_silence, report
from melo_service.jobs.job_ids import JOB_ID, explain_bad_id, new_job_id
from melo_service.jobs.permissions import NEEDED, require
from melo_service.jobs.primary import primary_of
from melo_service.jobs.record import FORMAT_VERSION, JobRecord
from melo_service.jobs.report_links import new_report_token
from melo_service.jobs.scripts import Chunks, Scripts, milliseconds, result_key
from melo_service.problems import Problem
from melo_service.settings import Settings

REDIS_TIMEOUT_SECONDS = 1.5
WATCH_SECONDS = 1

REFUSALS = {
    "job_not_found": (404, "No job has this id. It may have expired or been removed."),
    "idempotency_key_reused": (
        422,
        "This Idempotency-Key came with a different body or callback_url before. "
        "Use a new key for a new request.",
    ),
    "queue_full": (
        503,
        "The queue is full. Try again later, "
        "or have the operator add workers or raise MELO_MAX_QUEUED_JOBS.",
    ),
    "storage_full": (
        503,
        "Redis has no room for this job. Delete ended jobs and try again, "
        "or have the operator give it more memory (MELO_REDIS_MEMORY_BYTES, or maxmemory).",
    ),
    "no_workers": (503, "Redis answers, but no worker is alive. Jobs are accepted, and wait."),
    "queue_unavailable": (503, UNREACHABLE.words),
}


def refusal(code: str, detail: str | None = None) -> Problem:
    status, usual_detail = REFUSALS[code]
    headers = {"Retry-After": "2"} if status == 503 else None
    return Problem(code, detail or usual_detail, status, headers)


async def promptly(command: Awaitable[Any]) -> Any:
    """A Redis command's answer, or a 503 problem that says why there is none."""
    try:
        async with asyncio.timeout(REDIS_TIMEOUT_SECONDS):
            return await command
    except (RedisError, OSError) as error:
        code = "storage_full" if isinstance(error, OutOfMemoryError) else "queue_unavailable"
        raise refusal(code, report(error).words) from error


@dataclass(frozen=True)
class Submitter:
    """Who asks for a job. `fingerprint` stands for the body that came with the idempotency key."""

    owner: str
    request_id: str
    idempotency_key: str | None = None
    fingerprint: str = ""
    callback_url: str = ""


@dataclass(frozen=True)
class Survey:
    queued: int
    running: int
    workers: int
    duration_bounds: list[float]
    totals: dict[str, int]


class JobStore:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.root_path = settings.root_path
        self.primary = primary_of(settings)
        self.redis = connect_async(settings)
        self._scripts = Scripts(self.redis)

    async def admit(self, submitter: Submitter) -> JobRecord | None:
        """Refuse early what `create` would refuse; the earlier job, if this is a repeat."""
        return await self._run("admit", **self._admission(submitter))

    async def create(self, submitter: Submitter, prepared: Output) -> tuple[JobRecord, bool]:
        """The job, and whether it is new rather than a repeat's."""
        job_id, chunks = new_job_id(), Chunks(prepared.content)
        for chunk, position in chunks.staged():
            await self._run("stage", chunk, name=job_id, **position)
        job = await self._run(
            "create",
            chunks.last,
            **self._admission(submitter),
            version=FORMAT_VERSION,
            id=job_id,
            owner=submitter.owner,
            request_id=submitter.request_id,
            callback_url=submitter.callback_url,
            report_token=new_report_token(),
            **prepared.labels,
            retention=milliseconds(self._settings.job_retention_seconds),
            input_bytes=len(prepared.content),
            staged=chunks.staged_count,
        )
        assert job
        return job, job.id == job_id

    async def read(self, job_id: str, owner: str) -> JobRecord:
        job = await self._run("read", id=checked_id(job_id), owner=owner)
        assert job
        return job

    async def document(self, job: JobRecord) -> AsyncIterator[bytes]:
        """The job's JSON, piece by piece."""
        yield job.opening()
        for index in range(1, job.result_chunks):
            if not (chunk := await promptly(self.redis.lindex(result_key(job.id), index))):
                raise refusal("job_not_found")
            yield chunk
        yield job.closing

    async def ask(self, script: str, /, **arguments: Any) -> Any:
        """A script's answer as it comes."""
        return await promptly(self._scripts(script, **arguments))

    async def delete(self, job_id: str, owner: str) -> JobRecord | None:
        """Cancel a live job and return it, or remove an ended one."""
        return await self._run("delete", id=checked_id(job_id), owner=owner)

    async def cancel(self, job_id: str, owner: str) -> JobRecord:
        """Cancel a live job, and leave an ended one as it is."""
        job = await self._run("delete", id=checked_id(job_id), owner=owner, keep_ended=True)
        assert job
        return job

    async def survey(self) -> Survey:
        return Survey(**json.loads(await promptly(self._scripts("survey"))))

    async def check_writable(self) -> None:
        """Raise the problem that a write would meet."""

        async def check() -> None:
            require(await self._scripts("denied", commands=NEEDED))
            await self._scripts("writable")

        await promptly(check())

    async def watch(self) -> None:
        """Until cancelled, notice a failover or a fault without waiting for a request to."""
        while True:
            with contextlib.suppress(RedisError):
                await asyncio.to_thread(self.primary.follow)
            era = self.primary.era
            try:
                await self.check_writable()
            except Problem as problem:
                if is_silence(problem.__cause__):
                    self.primary.end_era(era)
            await asyncio.sleep(WATCH_SECONDS)

    def _admission(self, submitter: Submitter) -> dict[str, Any]:
        key = ""
        if submitter.idempotency_key is not None:
            digest = hashlib.sha256(f"{submitter.owner}:{submitter.idempotency_key}".encode())
            key = f"melo:idempotency:{digest.hexdigest()}"
        return {
            "idempotency_key": key,
            "fingerprint": submitter.fingerprint,
            "max_queued": self._settings.max_queued_jobs,
        }

    async def _run(
        self, script: str, chunk: bytes | memoryview = b"", /, **arguments: Any
    ) -> JobRecord | None:
        outcome, *found = await promptly(self._scripts(script, chunk, **arguments))
        if outcome == b"ok":
            return None
        if outcome != b"job":
            raise refusal("queue_unavailable" if outcome == b"chunks_lost" else outcome.decode())
        job = JobRecord.from_hash(found[0], found[1], self.root_path)
        job.check_version()
        if job.result_chunks and not job.first_result_chunk:
            raise refusal("job_not_found")
        return job


def checked_id(job_id: str) -> str:
    if not JOB_ID.fullmatch(job_id):
        raise refusal("job_not_found", explain_bad_id(job_id))
    return job_id
