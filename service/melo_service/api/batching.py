"""A thread that takes its calls in batches."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

# A finished call waits at most this long, and one more call, for the rest of its batch.
BATCH_SECONDS = 0.05

T = TypeVar("T")


class BatchingThread(Generic[T]):
    """Under load, the thread and the event loop take turns.

    Handing over each call alone has them fight for the interpreter's lock at every numpy and
    socket call, which costs more than a small estimation does.
    """

    def __init__(self) -> None:
        self._executor = ThreadPoolExecutor(1)
        self._waiting: deque[tuple[Callable[[], T], asyncio.Future[T]]] = deque()
        self._dispatcher: asyncio.Task[None] | None = None

    async def run(self, work: Callable[[], T]) -> T:
        future: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._waiting.append((work, future))
        if self._dispatcher is None or self._dispatcher.done():
            self._dispatcher = asyncio.create_task(self._dispatch())
        return await future

    def close(self) -> None:
        self._executor.shutdown()
        self._waiting.clear()

    async def _dispatch(self) -> None:
        loop = asyncio.get_running_loop()
        while self._waiting:
            for future, outcome in await loop.run_in_executor(self._executor, self._run_batch):
                if future.cancelled():
                    continue
                if isinstance(outcome, BaseException):
                    future.set_exception(outcome)
                else:
                    future.set_result(outcome)

    def _run_batch(self) -> list[tuple[asyncio.Future[T], T | BaseException]]:
        deadline = time.monotonic() + BATCH_SECONDS
        outcomes: list[tuple[asyncio.Future[T], T | BaseException]] = []
        while self._waiting and (not outcomes or time.monotonic() < deadline):
            work, future = self._waiting.popleft()
            try:
                outcomes.append((future, work()))
            except BaseException as error:
                outcomes.append((future, error))
        return outcomes
