"""Turns bodies into stored inputs, results and pages, off the event loop.

Light work takes a thread. Anything else would hold the interpreter's lock and stall every other
request, so it goes to an isolated process.
"""

import asyncio
import contextlib
import gc
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from melo_engine.numerics import Work
from melo_service.api.batching import BatchingThread
from melo_service.api.bodies import Body, busy
from melo_service.estimation import warm_up_intake
from melo_service.isolation import operations
from melo_service.isolation.channel import Part
from melo_service.isolation.operations import Call, Operation, Output
from melo_service.isolation.parent import Allowance, ProcessDied
from melo_service.isolation.pool import ProcessPool
from melo_service.limits import Limits
from melo_service.problems import Problem
from melo_service.settings import Settings

LIGHT_WORK_SECONDS = 0.1
# The slowest cells, dates written out in words, take some 0.2 s at this size.
LIGHT_BODY_BYTES = 2**18
# A small body can still ask for much: a thousand dummies, or a large matrix to check.
LIGHT_AMOUNTS = {"max_cells": 500_000, "max_job_work_seconds": 10 * LIGHT_WORK_SECONDS}


class NotLight(Exception):
    """The request is within the limits, but too much for a thread."""


class LightLimits(Limits):
    def enforce(self, limit: str, amount: float, what: str) -> None:
        super().enforce(limit, amount, what)
        if amount > LIGHT_AMOUNTS.get(limit, amount):
            raise NotLight

    def admit_now(self, work: Work) -> None:
        super().admit_now(work)
        if work.seconds > LIGHT_WORK_SECONDS:
            raise NotLight


class Intake:
    def __init__(self, settings: Settings) -> None:
        allowance = Allowance(
            settings.intake_timeout_seconds, settings.intake_memory_bytes, "MELO_INTAKE"
        )
        self._light_limits = LightLimits(**settings.model_dump(include=set(Limits.model_fields)))
        self._light_thread = BatchingThread[Output]()
        # Each of these threads borrows a process. Large bodies leave one free for small ones.
        self._isolating_threads = ThreadPoolExecutor(settings.intake_processes + 1)
        self._large_turns = asyncio.Semaphore(settings.intake_processes)
        self._processes = ProcessPool(settings, allowance)

    def warm_up(self) -> None:
        """Before any thread starts. The first process is a fork, so it repeats no import."""
        warm_up_intake()
        gc.freeze()  # Later collections then skip the libraries' objects.
        self._processes.start()

    async def prepare_job(self, body: Body, request_id: str) -> Output:
        return await self._by_weight(operations.prepare_job, body, request_id)

    async def prepare_upload_job(self, body: Body, request_id: str) -> Output:
        # However small, a file may unpack to any size.
        content_type = Part.of(body.content_type.encode("latin-1"))
        return await self._isolated(operations.prepare_upload_job, body, request_id, content_type)

    async def estimate_now(self, body: Body, request_id: str) -> bytes:
        return (await self._by_weight(operations.estimate_now, body, request_id)).content

    async def render_report(self, job: Body, request_id: str) -> Output:
        return await self._by_weight(operations.render_page, job, request_id)

    def close(self) -> None:
        self._processes.is_closing = True
        self._light_thread.close()
        self._isolating_threads.shutdown(cancel_futures=True)
        self._processes.kill()

    async def _by_weight(self, operation: Operation, body: Body, request_id: str) -> Output:
        output = await self._light(operation, body)
        return output or await self._isolated(operation, body, request_id)

    async def _light(self, operation: Operation, body: Body) -> Output | None:
        if body.size > LIGHT_BODY_BYTES:
            return None
        call = Call([b"".join(body.chunks())], self._light_limits)
        try:
            return await self._light_thread.run(lambda: operation(call))
        except NotLight:
            return None

    async def _isolated(
        self, operation: Operation, body: Body, request_id: str, *before: Part
    ) -> Output:
        parts = [*before, body.as_part()]
        async with contextlib.nullcontext() if body.is_small else self._large_turns:
            return await asyncio.get_running_loop().run_in_executor(
                self._isolating_threads, self._call, operation, parts, request_id
            )

    def _call(self, operation: Operation, parts: Sequence[Part], request_id: str) -> Output:
        try:
            with self._processes.borrow() as process:
                return process.call(operation, parts, self._stop_if_closing, request_id=request_id)
        except ProcessDied:
            # Compiled parsers abort, rather than raise, when they are refused memory.
            raise Problem(
                "memory_limit_exceeded",
                "The process reading this request died, most likely for lack of memory. Send "
                "less data, or have the operator raise MELO_INTAKE_MEMORY_BYTES.",
            ) from None

    def _stop_if_closing(self, _progress: float) -> None:
        if self._processes.is_closing:
            raise busy()
