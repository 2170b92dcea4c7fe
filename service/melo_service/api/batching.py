"""A thread that takes its calls in batches, each key's in turn, and drops one that overruns."""

import asyncio
import contextlib
import operator
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from itertools import chain, islice, zip_longest
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

from melo_service.api.caller import Caller, client_left
from melo_service.isolation.interruption import frame_of, interrupt, is_importing

# A batch takes no further call after this time.
BATCH_SECONDS = 0.025
BATCH_CALLS = 64
# For so long the event loop stands still, and leaves the interpreter to the thread.
UNDISTURBED_SECONDS = 0.03
WATCH_SECONDS = 0.025
# On a crowded machine a call overruns by the clock before it has had its processor time.
MOST_SLOWDOWN = 3
# Compiled code cannot be interrupted, so an abandoned thread may take a while to end.
MOST_ABANDONED_THREADS = 2

T = TypeVar("T")


class Overrun(Exception):
    """The call was stopped, because it held up the others."""


class _Call(NamedTuple):
    work: Callable[[], Any]
    caller: Caller
    future: asyncio.Future[Any]


class _Batch:
    def __init__(self, calls: list[_Call], finish: Callable[["_Batch"], None]) -> None:
        self.calls = calls
        self.outcomes: list[Any] = []
        self._finish = finish
        self._running = threading.Lock()
        self._running.acquire()
        self._is_awaited = True

    def run(self) -> None:
        deadline = time.monotonic() + BATCH_SECONDS
        for work, caller, _ in self.calls:
            try:
                self.outcomes.append(client_left() if caller.has_left else work())
            except SystemExit:
                raise
            except BaseException as error:
                _free_locals(error)
                self.outcomes.append(error)
            if not self._is_awaited or time.monotonic() > deadline:
                break
        self._running.release()
        if not self._is_awaited:
            self.calls[0].future.get_loop().call_soon_threadsafe(self._finish, self)

    def ends_soon(self) -> bool:
        """Blocks briefly. If this is false, the batch calls `finish` when it ends."""
        if self._running.acquire(timeout=UNDISTURBED_SECONDS):
            return True
        self._is_awaited = False
        return not self._running.locked()


class _Thread(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="light work", daemon=True)
        self.batches: SimpleQueue[_Batch | None] = SimpleQueue()
        self.start()

    def run(self) -> None:
        with contextlib.suppress(SystemExit):
            while batch := self.batches.get():
                batch.run()
                del batch  # It holds bodies and results.


def _free_locals(error: BaseException | None) -> None:
    """An error and its future form a cycle, which would keep the data until a collection."""
    while error:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__


def _times() -> tuple[float, float]:
    return time.process_time(), time.monotonic() / MOST_SLOWDOWN


class BatchingThread:
    """Under load, the thread and the event loop take turns.

    Handing over each call alone has them fight for the interpreter's lock at every numpy and
    socket call, which costs more than a small estimation does. A call that takes more than
    `most_seconds` of the processor is interrupted, and a new thread takes the calls behind it.
    Calls must therefore be free of side effects.
    """

    def __init__(self, most_seconds: float) -> None:
        self._most_seconds = most_seconds
        self._lines: dict[str, deque[_Call]] = {}
        self._thread: _Thread | None = None
        self._abandoned: list[_Thread] = []
        self._batch: _Batch | None = None
        self._is_watching = False

    def run(self, work: Callable[[], T], caller: Caller) -> asyncio.Future[T]:
        loop = asyncio.get_running_loop()
        future: asyncio.Future[T] = loop.create_future()
        if not self._lines:
            loop.call_soon(self._start_batch)
        if caller.owner not in self._lines:
            self._lines[caller.owner] = deque()
        self._lines[caller.owner].append(_Call(work, caller, future))
        return future

    def close(self) -> None:
        self._lines.clear()
        self._batch = None
        if self._thread:
            self._thread.batches.put(None)
            self._thread.join(self._most_seconds)

    def _start_batch(self) -> None:
        if self._batch or not self._lines:
            return
        in_turn = filter(None, chain.from_iterable(zip_longest(*self._lines.values())))
        self._batch = _Batch(list(islice(in_turn, BATCH_CALLS)), self._finish)
        self._thread = self._thread or _Thread()
        self._thread.batches.put(self._batch)
        if self._batch.ends_soon():
            self._finish(self._batch)
        elif not self._is_watching:
            self._watch()

    def _finish(self, batch: _Batch, outcomes: list[Any] | None = None) -> None:
        if batch is not self._batch:
            return
        self._batch = None
        for (_, caller, future), outcome in zip(
            batch.calls, outcomes or batch.outcomes, strict=False
        ):
            line = self._lines.pop(caller.owner)
            line.popleft()
            if line:
                self._lines[caller.owner] = line
            if future.cancelled():
                continue
            if isinstance(outcome, BaseException):
                future.set_exception(outcome)
            else:
                future.set_result(outcome)
        if self._lines:
            # After the answers that are now ready have been written.
            asyncio.get_running_loop().call_soon(self._start_batch)

    def _watch(self, seen: _Call | None = None, since: tuple[float, float] = (0, 0)) -> None:
        """`seen` was already running at the times `since`."""
        self._abandoned = [thread for thread in self._abandoned if thread.is_alive()]
        batch, thread, call = self._batch, self._thread, None
        if batch and thread and (done := len(batch.outcomes)) < len(batch.calls):
            call = batch.calls[done]
            if call is not seen or is_importing(frame_of(thread)):
                since = _times()
            elif (
                max(map(operator.sub, _times(), since)) > self._most_seconds
                and len(self._abandoned) < MOST_ABANDONED_THREADS
            ):
                self._abandon(thread, batch, done)
        # Again and again, since a finaliser that happens to be running swallows the exception.
        for abandoned in self._abandoned:
            if not is_importing(frame_of(abandoned)):
                interrupt(abandoned)
        self._is_watching = bool(self._batch or self._abandoned)
        if self._is_watching:
            asyncio.get_running_loop().call_later(WATCH_SECONDS, self._watch, call, since)

    def _abandon(self, thread: _Thread, batch: _Batch, done: int) -> None:
        thread.batches.put(None)
        self._abandoned.append(thread)
        self._thread = None
        self._finish(batch, [*batch.outcomes[:done], Overrun()])
