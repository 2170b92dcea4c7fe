"""A worker's exclusive hold on a job. Every step waits out an absent Redis."""

import json
import secrets
import time
from collections.abc import Callable, Iterator
from typing import Any

from redis import Redis, RedisError

from melo_service.isolation.channel import Part
from melo_service.jobs.faults import report
from melo_service.jobs.lanes import LONG
from melo_service.jobs.record import JobRecord
from melo_service.jobs.refusals import refusal_of
from melo_service.jobs.results import StoredResult
from melo_service.jobs.scripts import Chunk, Scripts, batches, input_key, milliseconds
from melo_service.problems import Problem
from melo_service.settings import Settings

RETRY_SECONDS = 0.2


class ClaimLost(Exception):
    """The job is not ours: it has ended, was cancelled, or another worker has it."""


class StoredChunksLost(Exception):
    """Redis was away for so long that the staged part of a result expired."""


def attempt_rules(settings: Settings) -> dict[str, Any]:
    """What the scripts need to decide an interrupted job's fate."""
    exhausted = Problem(
        "attempts_exhausted",
        f"The process running this job died on each of {settings.max_attempts} attempts, most "
        "likely for lack of memory. Send less data, or ask the operator to check the workers.",
        500,
    )
    return {"max_attempts": settings.max_attempts, "exhausted": json.dumps(exhausted.document())}


class Claim:
    def __init__(
        self,
        named_id: str,
        redis: Redis,
        scripts: Scripts,
        settings: Settings,
        is_overdue: Callable[[], bool],
        lane: str = LONG,
    ) -> None:
        """Claim the lane's next job, on a message that names `named_id`, or raise ClaimLost.

        Waiting for Redis ends once `is_overdue()`.
        """
        self._redis = redis
        self._scripts = scripts
        self._settings = settings
        self._is_overdue = is_overdue
        self._terms = {
            "claim": secrets.token_hex(16),
            "lease": milliseconds(settings.lease_seconds),
        }
        _, fields, self._first_chunk = self._run("claim", named=named_id, lane=lane)
        self.job = JobRecord.from_hash(fields)
        self._terms["id"] = self.job.id

    def stored_input(self) -> Part:
        return Part(int(self.job.fields["input_bytes"]), self._input_chunks())

    def renew(self, progress: float) -> None:
        self._run("renew", progress=f"{min(max(progress, 0), 1):.4f}")

    def succeed(self, result: bytes) -> None:
        fields = self.job.fields
        stored = StoredResult.of(result, int(fields["version"]), lambda: self.renew(1))
        room = {
            "owner": fields["owner"],
            "keys": int(fields.get("keys", 1)),
            "size": stored.size,
            "replaced_bytes": int(fields["input_bytes"]),
        }
        *earlier, (last, position) = batches(stored.pieces)
        for pieces, earlier_position in earlier:
            self.renew(1)
            self._run("stage", *pieces, name=self._terms["claim"], **room, **earlier_position)
        self._run("finish", *last, **room, **position, fields=stored.fields)

    def fail(self, problem: Problem) -> None:
        self._run("finish", problem=json.dumps(problem.document()))

    def release(self, *, counts_as_attempt: bool) -> str:
        """Give the job back; its new status."""
        status: bytes = self._run(
            "release", counts=counts_as_attempt, **attempt_rules(self._settings)
        )[0]
        return status.decode()

    def give_way(self) -> bool:
        """Move the job to the long lane, if a short job waits. It is then no longer ours."""
        return bool(self._run("give_way")[0] == b"queued")

    def _input_chunks(self) -> Iterator[bytes]:
        for index in range(int(self.job.fields["input_chunks"])):
            chunk = self._later_chunk(index) if index else self._first_chunk
            if not chunk:
                self.renew(0)
                raise Problem(
                    "input_lost",
                    "Redis no longer has the job's input. Submit it again, and have the operator "
                    "set maxmemory-policy to noeviction.",
                    500,
                )
            yield chunk

    def _later_chunk(self, index: int) -> Any:
        self.renew(0)
        return self._persist(lambda: self._redis.lindex(input_key(self.job.id), index))

    def _run(self, script: str, /, *chunks: Chunk, **arguments: Any) -> Any:
        reply = self._persist(lambda: self._scripts(script, *chunks, **self._terms, **arguments))
        match reply[0]:
            case b"claim_lost":
                raise ClaimLost
            case b"chunks_lost":
                raise StoredChunksLost
            case b"ok" | b"job" | b"queued" | b"failed":
                return reply
        raise refusal_of(reply, "this job's result")

    def _persist(self, command: Callable[[], Any]) -> Any:
        while True:
            try:
                return command()
            except RedisError as error:
                report(error)
                if self._is_overdue():
                    raise ClaimLost from None
                time.sleep(RETRY_SECONDS)
