"""Keeps child processes running, and stops them in order."""

import contextlib
import logging
import os
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from service.logs import log
from service.processes import die_with_parent

POLL_SECONDS = 0.05
RESTART_INTERVAL_SECONDS = 1


@dataclass
class Child:
    role: str
    command: Sequence[str]
    environment: Mapping[str, str] = field(default_factory=dict)
    descriptors: Sequence[int] = ()
    _process: subprocess.Popen[bytes] | None = None
    _started_at: float = 0

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        self._process = subprocess.Popen(
            self.command,
            env={**os.environ, **self.environment},
            stdin=subprocess.DEVNULL,
            pass_fds=self.descriptors,
            umask=0o077,
            # Out of the terminal's reach, so that Ctrl-C stops the parts in our order.
            start_new_session=True,
            preexec_fn=partial(die_with_parent, os.getpid()),
        )
        self._started_at = time.monotonic()
        log("process_started", role=self.role, pid=self._process.pid)

    def restart_if_dead(self) -> None:
        if self._process and not self.is_running:
            log("process_died", logging.WARNING, role=self.role, status=self._process.returncode)
            self.kill()
        if not self._process and time.monotonic() - self._started_at >= RESTART_INTERVAL_SECONDS:
            self.start()

    def terminate(self) -> None:
        if self._process:
            self._process.terminate()

    def kill(self) -> None:
        """End the process and whatever it started."""
        if self._process:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._process = None


class Supervisor:
    """The first SIGTERM or Ctrl-C asks for an orderly stop; another Ctrl-C cuts it short."""

    def __init__(self) -> None:
        self.is_stopping = False
        self._is_impatient = False
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._on_signal)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # Ignored under nohup.
            signal.signal(signal.SIGHUP, self._on_signal)

    def watch(self, children: Sequence[Child]) -> None:
        while not self.is_stopping:
            for child in children:
                child.restart_if_dead()
            time.sleep(POLL_SECONDS)

    def stop(self, children: Sequence[Child], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        for child in children:
            child.terminate()
        while any(child.is_running for child in children):
            if self._is_impatient or time.monotonic() > deadline:
                break
            time.sleep(POLL_SECONDS)
        for child in children:
            child.kill()

    def _on_signal(self, number: int, _frame: object) -> None:
        self._is_impatient |= self.is_stopping and number == signal.SIGINT
        self.is_stopping = True
