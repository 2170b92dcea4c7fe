"""The Celery task's body: claim a job, watch its computation, and record how it ended.

The computation is in a process of its own. So the lease is renewed and a cancellation is noticed
even during one long numerical call, and a limit or a crash costs the worker nothing.
"""

import logging
import math
import multiprocessing
import time
from typing import Any

from melo_service.isolation.operations import run_job
from melo_service.isolation.parent import Allowance, IsolatedProcess, ProcessDied
from melo_service.jobs.claim import Claim, ClaimLost, StoredChunksLost
from melo_service.jobs.connections import connect
from melo_service.jobs.scripts import Scripts
from melo_service.logs import log
from melo_service.problems import Problem
from melo_service.settings import Settings


class DrainOver(Exception):
    """The worker is shutting down and can wait no longer for this job."""


class GaveWay(Exception):
    """The job was taken for short, and has gone back to the queue as a long one."""


class JobRunner:
    """Made before the pool forks; each of its processes then has a copy."""

    def __init__(self, settings: Settings, *, gives_way: bool = False) -> None:
        self._settings = settings
        self._give_way_after = settings.short_job_seconds if gives_way else math.inf
        self._redis = connect(settings)
        self._scripts = Scripts(self._redis)
        allowance = Allowance(settings.job_timeout_seconds, settings.job_memory_bytes, "MELO_JOB")
        self._process = IsolatedProcess(settings, allowance, fork=True)
        self._drain_deadline = multiprocessing.RawValue("d", math.inf)

    def start_draining(self) -> None:
        """Tell every copy, through shared memory, when to give up its job."""
        deadline = time.monotonic() + self._settings.drain_seconds
        self._drain_deadline.value = min(self._drain_deadline.value, deadline)

    def close(self) -> None:
        self._process.kill()

    def run(self, named_id: str, lane: str) -> None:
        try:
            claim = Claim(
                named_id, self._redis, self._scripts, self._settings, self._is_overdue, lane
            )
        except ClaimLost:
            return
        fields = claim.job.fields
        names = {"job_id": claim.job.id, "request_id": fields["request_id"]}
        log(
            "job_started",
            **names,
            model=fields["model"],
            attempt=int(fields["attempts"]),
            lane=lane,
        )
        started = time.monotonic()
        try:
            self._attempt(claim, names, started)
        except ClaimLost:
            log("job_abandoned", **names)
        except GaveWay:
            log("job_moved", **names)

    def _attempt(self, claim: Claim, names: dict[str, Any], started: float) -> None:
        def tick(progress: float) -> None:
            if self._is_overdue():
                raise DrainOver
            if time.monotonic() - started > self._give_way_after and claim.give_way():
                raise GaveWay
            claim.renew(progress)

        try:
            claim.job.check_version()
            claim.succeed(
                self._process.call(run_job, [claim.stored_input()], tick, **names).content
            )
            outcome = {"status": "succeeded"}
        except Problem as problem:
            claim.fail(problem)
            outcome = {"status": "failed", "code": problem.code}
        except (ProcessDied, StoredChunksLost, DrainOver, OSError, MemoryError) as cause:
            status = claim.release(counts_as_attempt=not isinstance(cause, DrainOver))
            reason = type(cause).__name__
            log("job_interrupted", logging.WARNING, **names, reason=reason, status=status)
            return
        seconds = round(time.monotonic() - started, 4)
        log("job_ended", **names, **outcome, seconds=seconds)

    def _is_overdue(self) -> bool:
        return bool(time.monotonic() >= self._drain_deadline.value)
