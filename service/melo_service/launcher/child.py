"""One part of the service, as a process that can be started again and again."""

import contextlib
import logging
import math
import os
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import IO

from melo_service.launcher.reports import PIPE_VARIABLE, READY
from melo_service.logs import log
from melo_service.processes import die_with_parent

# A part that fails this soon after it said that it was ready has not really started.
SETTLING_SECONDS = 2
MAX_INTERVAL_SECONDS = 30


def restart_interval(failed_starts: int) -> float:
    """The least time from one start to the next."""
    return float(min(2 ** max(failed_starts - 1, 0), MAX_INTERVAL_SECONDS))


@dataclass
class Child:
    """A part that is not ours cannot report, so `answers` and `last_words` speak for it."""

    role: str
    command: Sequence[str]
    environment: Mapping[str, str] = field(default_factory=dict)
    descriptors: Sequence[int] = ()
    answers: Callable[[], bool] = lambda: False
    last_words: Callable[[], str] = lambda: ""
    failed_starts: int = 0
    was_killed: bool = False
    cause_of_death: str = ""
    _has_started_well: bool = False
    _process: subprocess.Popen[bytes] | None = None
    _reports: IO[bytes] | None = None
    _reported_cause: str = ""
    _started_at: float = -math.inf
    _ready_at: float | None = None

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    @property
    def is_ready(self) -> bool:
        return self._ready_at is not None

    @property
    def has_been_ready(self) -> bool:
        return self.is_ready or self._has_started_well

    def look(self) -> None:
        """Take note of its reports, and of its death."""
        if self._process is None or self._reports is None:
            return
        status = self._process.poll()
        reports = (self._reports.read() or b"").decode(errors="replace").splitlines()
        if not self.is_ready and (READY in reports or self.answers()):
            self._ready_at = time.monotonic()
        self._reported_cause = next((r for r in reports if r != READY), self._reported_cause)
        if status is not None:
            self._note_death(status)
        elif self._has_settled():
            self.failed_starts = 0

    def start_if_due(self) -> None:
        if self._process is None and self._seconds_until_due() == 0:
            self._start()

    def terminate(self) -> None:
        if self._process:
            self._process.terminate()

    def kill(self) -> None:
        """End the process and whatever it started."""
        if self._process:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
        if self._reports:
            self._reports.close()
        self._process = self._reports = self._ready_at = None

    def _start(self) -> None:
        self._started_at, self._reported_cause = time.monotonic(), ""
        reading, writing = os.pipe()
        os.set_blocking(reading, False)
        self._reports = os.fdopen(reading, "rb", buffering=0)
        try:
            self._process = subprocess.Popen(
                self.command,
                env={**os.environ, **self.environment, PIPE_VARIABLE: str(writing)},
                stdin=subprocess.DEVNULL,
                pass_fds=[*self.descriptors, writing],
                umask=0o077,
                # Out of the terminal's reach, so that Ctrl-C stops the parts in our order.
                start_new_session=True,
                preexec_fn=partial(die_with_parent, os.getpid()),
            )
        except OSError as error:
            self._reported_cause = f"Cannot run {self.command[0]}: {error.strerror}"
            self._note_death(None)
        else:
            log("process_started", role=self.role, pid=self._process.pid)
        finally:
            os.close(writing)

    def _note_death(self, status: int | None) -> None:
        self.was_killed = status in (-signal.SIGKILL, -signal.SIGTERM)
        started_well = self._has_settled() or (self.is_ready and self.was_killed)
        self._has_started_well |= started_well
        self.failed_starts = 0 if started_well else self.failed_starts + 1
        if status is not None and status < 0:
            self.cause_of_death = f"It got signal {-status} ({signal.strsignal(-status)})"
        else:
            words = self._reported_cause or self.last_words()
            self.cause_of_death = words.rstrip(".") or f"It exited with status {status}"
        self.kill()
        log(
            "process_died",
            logging.WARNING,
            role=self.role,
            status=status,
            # What ends a part that has been at work may quote a caller's data.
            cause=None if started_well else self.cause_of_death,
            retry_seconds=round(self._seconds_until_due(), 1),
        )

    def _has_settled(self) -> bool:
        return self._ready_at is not None and time.monotonic() - self._ready_at > SETTLING_SECONDS

    def _seconds_until_due(self) -> float:
        due_at = self._started_at + restart_interval(self.failed_starts)
        return max(due_at - time.monotonic(), 0)
