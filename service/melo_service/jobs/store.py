"""The API's side of the job records. No call blocks, and none waits long for Redis."""

import asyncio
import contextlib
import hashlib
import json
import time
from collections.abc import AsyncIterator, Awaitable
from dataclasses import dataclass
from typing import Any

from redis import RedisError
from redis.exceptions import OutOfMemoryError

from melo_service.isolation.operations import Output
from melo_service.jobs.connections import connect_async
from melo_service.jobs.faults import is_silence, report
from melo_service.jobs.job_ids import JOB_ID, explain_bad_id, new_job_id
from melo_service.jobs.lanes import placement
from melo_service.jobs.permissions import NEEDED, require
from melo_service.jobs.primary import primary_of
from melo_service.jobs.record import FORMAT_VERSION, JobRecord
from melo_service.jobs.refusals import refusal, refusal_of
from melo_service.jobs.report_links import new_report_token
from melo_service.jobs.results import PIECE_BYTES, inflate
from melo_service.jobs.scripts import Chunk, Scripts, batches, chunks_of, milliseconds, result_key
from melo_service.problems import Problem
from melo_service.settings import Settings
from melo_service.shares import Shares

REDIS_TIMEOUT_SECONDS = 1.5
WATCH_SECONDS = 1


class _Patience:
    """A command that waits for a pooled connection is not overdue while Redis answers others."""

    last_answer = 0.0

    def __init__(self, timeout: asyncio.Timeout, seconds: float) -> None:
        self._timeout = timeout
        self._timer = asyncio.get_running_loop().call_later(seconds, self._check)

    def end(self) -> None:
        self._timer.cancel()

    def _check(self) -> None:
        loop = asyncio.get_running_loop()
        if (remaining := self.last_answer + REDIS_TIMEOUT_SECONDS - time.monotonic()) > 0:
            self._timer = loop.call_later(remaining, self._check)
        else:
            self._timeout.reschedule(loop.time())


async def promptly(command: Awaitable[Any], blocks_seconds: float = 0) -> Any:
    """A Redis command's answer, or a 503 problem that says why there is none."""
    try:
        async with asyncio.timeout(None) as timeout:
            patience = _Patience(timeout, REDIS_TIMEOUT_SECONDS + blocks_seconds)
            try:
                answer = await command
            finally:
                patience.end()
        _Patience.last_answer = time.monotonic()
        return answer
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
    # Unknown if the Redis user may not run INFO.
    memory_bytes: int | None = None
    memory_limit_bytes: int | None = None


class JobStore:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._shares = Shares.of(settings)
        self.root_path = settings.root_path
        self.primary = primary_of(settings)
        self.redis = connect_async(settings)
        self._scripts = Scripts(self.redis)

    async def admit(self, submitter: Submitter) -> JobRecord | None:
        """Refuse early what `create` would refuse; the earlier job, if this is a repeat."""
        return await self._run("admit", **self._admission(submitter, 0), remaining_bytes=0)

    async def create(self, submitter: Submitter, prepared: Output) -> tuple[JobRecord, bool]:
        """The job, and whether it is new rather than a repeat's."""
        job_id = new_job_id()
        size = len(prepared.content) + len(prepared.labels.get("request", ""))
        admission = self._admission(submitter, size)
        *earlier, (last, position) = batches(chunks_of(prepared.content))
        for chunks, earlier_position in earlier:
            await self._run("stage", *chunks, name=job_id, **admission, **earlier_position)
        job = await self._run(
            "create",
            *last,
            **admission,
            **position,
            version=FORMAT_VERSION,
            id=job_id,
            request_id=submitter.request_id,
            callback_url=submitter.callback_url,
            report_token=new_report_token(),
            **prepared.labels,
            **placement(prepared.labels, self._settings),
            retention=milliseconds(self._settings.job_retention_seconds),
            input_bytes=len(prepared.content),
        )
        assert job
        return job, job.id == job_id

    async def read(self, job_id: str, owner: str) -> JobRecord:
        job = await self._run("read", id=checked_id(job_id), owner=owner)
        assert job
        return job

    async def read_many(self, wanted: list[tuple[str, str]]) -> list[JobRecord | Problem]:
        """For each id and owner, what `read` would return or raise. The ids must be well formed."""
        outcomes: list[JobRecord | Problem] = []
        for reply in await self.ask("read_many", jobs=wanted):
            try:
                outcomes.append(self._record_in(reply) or refusal("job_not_found"))
            except Problem as problem:
                outcomes.append(problem)
        return outcomes

    async def document(self, job: JobRecord) -> AsyncIterator[bytes]:
        """The job's JSON, in pieces of at most PIECE_BYTES."""
        yield job.opening()
        if job.is_compressed:
            async for piece in self._stored_pieces(job):
                yield inflate(piece)
        elif not job.is_whole:
            async for piece in self._slices(job):
                yield piece
        yield job.closing

    async def gzipped_document(self, job: JobRecord) -> AsyncIterator[bytes]:
        """The same as gzip, for a job whose result is compressed."""
        head, tail = job.gzip_ends
        yield head
        async for piece in self._stored_pieces(job):
            yield piece
        yield tail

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
            waits = ["WAIT 0 0"] if self._settings.redis_min_replicas else []
            require(await self._scripts("denied", commands=[*NEEDED, *waits]))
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

    async def _stored_pieces(self, job: JobRecord) -> AsyncIterator[bytes]:
        for index in range(job.result_chunks):
            if not (piece := await promptly(self.redis.lindex(result_key(job.id), index))):
                raise refusal("job_not_found")
            yield piece

    async def _slices(self, job: JobRecord) -> AsyncIterator[bytes]:
        for index in range(job.result_chunks):
            start, length = 0, 1
            while start < length:
                found = await self.ask(
                    "slice", id=job.id, index=index, start=start, size=PIECE_BYTES
                )
                if not found:
                    raise refusal("job_not_found")
                piece, length = found
                start += PIECE_BYTES
                yield piece

    def _admission(self, submitter: Submitter, size: int) -> dict[str, Any]:
        key = ""
        if submitter.idempotency_key is not None:
            digest = hashlib.sha256(f"{submitter.owner}:{submitter.idempotency_key}".encode())
            key = f"melo:idempotency:{digest.hexdigest()}"
        return {
            "idempotency_key": key,
            "fingerprint": submitter.fingerprint,
            "owner": submitter.owner,
            "keys": self._shares.keys,
            "size": size,
            "max_queued": self._settings.max_queued_jobs,
        }

    async def _run(self, script: str, /, *chunks: Chunk, **arguments: Any) -> JobRecord | None:
        return self._record_in(await promptly(self._scripts(script, *chunks, **arguments)))

    def _record_in(self, reply: list[Any]) -> JobRecord | None:
        outcome, *found = reply
        if outcome == b"ok":
            return None
        if outcome != b"job":
            raise refusal_of([outcome, *found])
        flat = json.loads(found[0])
        job = JobRecord(dict(zip(flat[::2], flat[1::2], strict=True)), found[1], self.root_path)
        job.check_version()
        return job


def checked_id(job_id: str) -> str:
    if not JOB_ID.fullmatch(job_id):
        raise refusal("job_not_found", explain_bad_id(job_id))
    return job_id
