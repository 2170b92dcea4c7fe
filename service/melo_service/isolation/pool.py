"""Isolated processes that threads borrow, of which one is kept started."""

import contextlib
import threading
from collections.abc import Iterator

from melo_service.isolation.operations import greet
from melo_service.isolation.parent import Allowance, IsolatedProcess, ProcessDied
from melo_service.limits import Limits
from melo_service.problems import Problem


class ProcessPool:
    """It grows with the number of borrowers. On Linux a process dies with the thread that
    started it, so they must be threads that last."""

    def __init__(self, limits: Limits, allowance: Allowance, size: int) -> None:
        self._limits = limits
        self._allowance = allowance
        self._size = size
        self._borrowed = 0
        self._idle: list[IsolatedProcess] = []
        self._lock = threading.Lock()
        self.is_closing = False

    def start(self) -> None:
        """Fork the first process and wait for it. The caller must have one thread only."""
        process = self._new()
        process.start(fork=True)
        # The service can do without it: the first call then starts another, and reports a fault.
        with contextlib.suppress(Problem, ProcessDied):
            process.call(greet, [], lambda _: None)
            self._idle.append(process)

    @contextlib.contextmanager
    def borrow(self) -> Iterator[IsolatedProcess]:
        """The one that was used last, which is the warmest."""
        with self._lock:
            process = self._idle.pop() if self._idle else self._new()
            self._borrowed += 1
        try:
            yield process
        finally:
            with self._lock:
                self._borrowed -= 1
                if process.is_started:
                    self._idle.append(process)
            self.keep_spare()

    def keep_spare(self) -> None:
        """Start a process for the next borrower, unless one is idle or all are borrowed."""
        with self._lock:
            if self._idle or self._borrowed >= self._size or self.is_closing:
                return
            # If it fails, the next call tries again and reports it.
            with contextlib.suppress(OSError):
                process = self._new()
                process.start(fork=False)
                self._idle.append(process)

    def kill(self) -> None:
        """For when none is borrowed."""
        for process in self._idle:
            process.kill()

    def _new(self) -> IsolatedProcess:
        return IsolatedProcess(self._limits, self._allowance, fork=False, rehearses=True)
