"""Turns bodies into stored inputs, results and pages, off the event loop.

Light work takes a thread. Anything else would hold the interpreter's lock and stall every other
request, so it goes to an isolated process, as does work that proves heavier than it looked.
"""

import asyncio
import gc
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from melo_engine.numerics import Work
from melo_service.api.batching import BatchingThread, Overrun
from melo_service.api.bodies import Body
from melo_service.api.budgets import busy
from melo_service.api.caller import Caller, client_left
from melo_service.api.turns import Turns
from melo_service.estimation import warm_up_intake
from melo_service.isolation import operations
from melo_service.isolation.channel import Part
from melo_service.isolation.operations import Call, Operation, Output
from melo_service.isolation.parent import Allowance, ProcessDied
from melo_service.isolation.pool import ProcessPool
from melo_service.limits import Limits
from melo_service.problems import Problem, needs_queue
from melo_service.settings import Settings
from melo_service.shares import Shares

LIGHT_WORK_SECONDS = 0.1
OVERRUN_SECONDS = 1.5 * LIGHT_WORK_SECONDS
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
        self._light_thread = BatchingThread(OVERRUN_SECONDS)
        self._sync_seconds = 2 * settings.max_sync_work_seconds
        self._has_several_keys = Shares.of(settings).keys > 1
        processes = settings.intake_processes + 1
        self._turns = Turns(processes, has_several_keys=self._has_several_keys)
        # Each of these threads borrows a process.
        self._isolating_threads = ThreadPoolExecutor(processes)
        self._processes = ProcessPool(settings, allowance, processes)

    def warm_up(self) -> None:
        """Before any thread starts. The first process is a fork, so it repeats no import."""
        warm_up_intake()
        gc.freeze()  # Later collections then skip the libraries' objects.
        self._processes.start()

    async def prepare_job(self, body: Body, caller: Caller) -> Output:
        return await self._by_weight(operations.prepare_job, body, caller)

    async def prepare_upload_job(self, body: Body, caller: Caller) -> Output:
        # However small, a file may unpack to any size.
        content_type = Part.of(body.content_type.encode("latin-1"))
        return await self._isolated(operations.prepare_upload_job, body, caller, [content_type])

    async def estimate_now(self, body: Body, caller: Caller) -> Output:
        return await self._by_weight(operations.estimate_now, body, caller, self._sync_seconds)

    async def render_report(self, job: Body, caller: Caller) -> Output:
        return await self._by_weight(operations.render_page, job, caller)

    def close(self) -> None:
        self._processes.is_closing = True
        self._light_thread.close()
        self._isolating_threads.shutdown(cancel_futures=True)
        self._processes.kill()

    async def _by_weight(
        self, operation: Operation, body: Body, caller: Caller, seconds: float = math.inf
    ) -> Output:
        if body.size <= LIGHT_BODY_BYTES:
            call = Call([b"".join(body.chunks())], self._light_limits)
            try:
                return await self._light_thread.run(partial(operation, call), caller)
            except (NotLight, Overrun):
                del call
        return await self._isolated(operation, body, caller, seconds=seconds)

    async def _isolated(
        self,
        operation: Operation,
        body: Body,
        caller: Caller,
        before: Sequence[Part] = (),
        seconds: float = math.inf,
    ) -> Output:
        parts = [*before, body.as_part()]
        async with self._turns.take(caller, is_large=not body.is_small):
            return await asyncio.get_running_loop().run_in_executor(
                self._isolating_threads, self._call, operation, parts, caller, seconds
            )

    def _call(
        self, operation: Operation, parts: Sequence[Part], caller: Caller, seconds: float
    ) -> Output:
        stop = partial(_reason_to_stop, caller, seconds)
        try:
            with self._processes.borrow() as process:
                return process.call(
                    operation, parts, self._tick, stop=stop, request_id=caller.request_id
                )
        except ProcessDied:
            # Compiled parsers abort, rather than raise, when they are refused memory.
            raise Problem(
                "memory_limit_exceeded",
                "The process reading this request died, most likely for lack of memory. Send "
                "less data, or have the operator raise MELO_INTAKE_MEMORY_BYTES.",
            ) from None

    def _tick(self, _progress: float) -> None:
        if self._processes.is_closing:
            raise busy()
        if self._has_several_keys:
            # This call is a long one, and another key's should not wait for a process to start.
            self._processes.keep_spare()


def _reason_to_stop(caller: Caller, allowed_seconds: float, seconds: float) -> Problem | None:
    if caller.has_left:
        return client_left()
    if seconds > allowed_seconds:
        return needs_queue(
            f"This request was stopped after {allowed_seconds:g} s, which is twice the work that "
            "this route takes (MELO_MAX_SYNC_WORK_SECONDS)."
        )
    return None
