"""Start, call and kill an isolated process."""

import contextlib
import gc
import logging
import os
import selectors
import signal
import socket
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from melo_service.isolation import child
from melo_service.isolation.channel import Part, receive, send
from melo_service.isolation.operations import Operation, Output
from melo_service.limits import Limits
from melo_service.logs import log
from melo_service.problems import Problem
from melo_service.processes import python_command

TICK_SECONDS = 0.25
STOP_CHECK_SECONDS = 0.05
# Compiled code cannot be interrupted, so a child that takes longer to stop is killed.
STOP_GRACE_SECONDS = 0.25
# Python keeps much of the memory that a large input needed, so its process is replaced.
RETIRE_AFTER_BYTES = 32 * 2**20


class ProcessDied(Exception):
    """The process ended without an answer."""


def internal_error() -> Problem:
    return Problem(
        "internal_error",
        "The service failed unexpectedly. Its log has the place, under the request's or job's id.",
        500,
    )


@dataclass(frozen=True)
class Allowance:
    """What one call may use. `setting` starts the names of the variables that set it."""

    seconds: float
    memory_bytes: int
    setting: str

    def out_of_time(self) -> Problem:
        return Problem(
            "time_limit_exceeded",
            f"The work took more than {self.seconds:g} s. Ask for less, "
            f"or have the operator raise {self.setting}_TIMEOUT_SECONDS.",
        )

    def out_of_memory(self) -> Problem:
        return Problem(
            "memory_limit_exceeded",
            f"The work needed more than {self.memory_bytes / 2**20:,.0f} MiB of memory. Send less "
            f"data, or have the operator raise {self.setting}_MEMORY_BYTES.",
        )


class _Stopper:
    """Interrupts a child's work when there is a reason to, which spares starting a new child."""

    def __init__(self, process_id: int, reason_to_stop: Callable[[float], Problem | None]) -> None:
        self._process_id = process_id
        self._reason_to_stop = reason_to_stop
        self._started = self._asked = time.monotonic()
        self.reason: Problem | None = None

    def check(self) -> None:
        now = time.monotonic()
        if not self.reason:
            self.reason, self._asked = self._reason_to_stop(now - self._started), now
        if self.reason:
            if now - self._asked > STOP_GRACE_SECONDS:
                raise self.reason
            os.kill(self._process_id, child.STOP_SIGNAL)


class IsolatedProcess:
    """A child that starts at the first call and serves later ones, until it has to be killed.

    With `fork` it starts at once and shares the caller's loaded modules, which is safe only in
    a caller with one thread. A child that is not forked always rehearses the intake's work first;
    one that is, with `rehearses`.
    """

    def __init__(
        self, limits: Limits, allowance: Allowance, *, fork: bool, rehearses: bool = False
    ) -> None:
        self._limits = limits
        self._allowance = allowance
        self._fork = fork
        self._rehearses = rehearses
        self._running: tuple[int, socket.socket] | None = None

    @property
    def is_started(self) -> bool:
        return self._running is not None

    def start(self, *, fork: bool) -> socket.socket:
        """Ahead of a call, and without waiting for it."""
        ours, theirs = socket.socketpair()
        with theirs:
            self._running = (self._forked if fork else self._spawned)(theirs), ours
        return ours

    def call(
        self,
        operation: Operation,
        parts: Sequence[Part],
        tick: Callable[[float], None],
        *,
        stop: Callable[[float], Problem | None] | None = None,
        **log_fields: Any,
    ) -> Output:
        """Perform the operation there; raises its Problem, or ProcessDied.

        `tick(progress)` is called several times a second, whatever the child is doing. An
        exception from it kills the child and passes through. `stop(seconds)` is asked
        too, once the child is at work. A problem that it returns ends the work, and is raised.
        """
        try:
            reply, contents = self._exchange(operation, parts, tick, stop)
        except BaseException:
            self.kill()
            raise
        large = sum(part.size for part in parts) + sum(map(len, contents)) > RETIRE_AFTER_BYTES
        if large or reply["kind"] == "out_of_memory":
            self.kill()
        match reply["kind"]:
            case "output":
                return Output(contents[0], reply["labels"])
            case "problem":
                raise Problem(reply["code"], reply["detail"], reply["status"])
            case "stopped":
                raise reply["reason"]
            case "out_of_memory":
                raise self._allowance.out_of_memory()
        log("internal_error", logging.ERROR, **log_fields, **reply["fault"])
        raise internal_error()

    def kill(self) -> None:
        if self._running:
            process_id, channel = self._running
            self._running = None
            channel.close()
            os.kill(process_id, signal.SIGKILL)
            os.waitpid(process_id, 0)

    def _exchange(
        self,
        operation: Operation,
        parts: Sequence[Part],
        tick: Callable[[float], None],
        stop: Callable[[float], Problem | None] | None,
    ) -> tuple[dict[str, Any], list[bytes]]:
        channel = self._channel()
        # A child with no room for the parts stops reading, but leaves an answer.
        with contextlib.suppress(ConnectionError):
            send(channel, {"operation": operation.__name__, "may_stop": bool(stop)}, parts)
        started = ticked = time.monotonic()
        progress, stopper = 0.0, None
        with selectors.PollSelector() as selector:
            selector.register(channel, selectors.EVENT_READ)
            while True:
                to_tick = ticked + TICK_SECONDS - time.monotonic()
                if selector.select(min(to_tick, STOP_CHECK_SECONDS) if stop else to_tick):
                    try:
                        reply, contents = receive(channel)
                    except (EOFError, ConnectionError):
                        raise ProcessDied from None
                    if reply["kind"] == "progress":
                        progress = reply["fraction"]
                    elif reply["kind"] == "started":
                        stopper = (
                            _Stopper(self._running[0], stop) if stop and self._running else None
                        )
                    else:
                        return reply | {"reason": stopper and stopper.reason}, contents
                if stopper:
                    stopper.check()
                if time.monotonic() - started > self._allowance.seconds:
                    raise self._allowance.out_of_time()
                if time.monotonic() - ticked >= TICK_SECONDS:
                    tick(progress)
                    ticked = time.monotonic()

    def _channel(self) -> socket.socket:
        if self._running and os.waitpid(self._running[0], os.WNOHANG)[0]:
            # It died while idle, which is no fault of the next call.
            self._running[1].close()
            self._running = None
        return self._running[1] if self._running else self.start(fork=self._fork)

    def _forked(self, channel: socket.socket) -> int:
        parent_id = os.getpid()
        if process_id := os.fork():
            return process_id
        try:
            # Collecting the parent's objects here could close descriptors that are reused.
            gc.freeze()
            os.closerange(3, channel.fileno())
            os.closerange(channel.fileno() + 1, min(os.sysconf("SC_OPEN_MAX"), 2**16))
            memory_bytes = self._allowance.memory_bytes
            child.serve(channel, self._limits, memory_bytes, parent_id, rehearses=self._rehearses)
        finally:
            os._exit(0)

    def _spawned(self, channel: socket.socket) -> int:
        limits = self._limits.model_dump_json(include=set(Limits.model_fields))
        command = python_command(child.__name__, limits, self._allowance.memory_bytes, os.getpid())
        as_standard_input = [(os.POSIX_SPAWN_DUP2, channel.fileno(), 0)]
        return os.posix_spawn(command[0], command, os.environ, file_actions=as_standard_input)
