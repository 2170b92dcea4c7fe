"""The isolated process: it performs operations until its parent closes the channel."""

import contextlib
import os
import resource
import signal
import socket
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from types import FrameType

from melo_service.isolation.channel import Part, receive, send
from melo_service.isolation.interruption import is_importing
from melo_service.isolation.operations import OPERATIONS, Call
from melo_service.isolation.rehearsal import rehearse
from melo_service.limits import Limits
from melo_service.logs import describe_fault
from melo_service.problems import Problem
from melo_service.processes import die_with_parent, without_collection

PROGRESS_INTERVAL_SECONDS = 0.1
STOP_SIGNAL = signal.SIGUSR1


class _Stopped(BaseException):
    """No `except Exception` in the work holds it up."""


def serve(
    channel: socket.socket, limits: Limits, memory_bytes: int, parent_id: int, *, rehearses: bool
) -> None:
    die_with_parent(parent_id)
    # Ctrl-C reaches the whole process group, but the parent decides when work stops.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if rehearses:
        # Arrow's own allocator would reserve a gigabyte now, which the cap would not count.
        os.environ["ARROW_DEFAULT_MEMORY_POOL"] = "system"
        # Before the cap: OpenBLAS, refused its first buffer, would ask again for ever.
        with without_collection():
            rehearse()
    _cap_memory(memory_bytes)
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            try:
                _answer(channel, limits)
            except MemoryError:
                send(channel, {"kind": "out_of_memory"})
                return


def _answer(channel: socket.socket, limits: Limits) -> None:
    header, parts = receive(channel)
    reported_at = time.monotonic()

    def report(fraction: float) -> None:
        nonlocal reported_at
        if time.monotonic() - reported_at >= PROGRESS_INTERVAL_SECONDS:
            reported_at = time.monotonic()
            send(channel, {"kind": "progress", "fraction": float(fraction)})

    try:
        with _stoppable(channel) if header["may_stop"] else contextlib.nullcontext():
            output = OPERATIONS[header["operation"]](Call(parts, limits, report))
    except _Stopped:
        send(channel, {"kind": "stopped"})
    except Problem as problem:
        send(channel, {"kind": "problem", **problem.document()})
    except MemoryError:
        raise
    except Exception as error:
        send(channel, {"kind": "fault", "fault": describe_fault(error)})
    else:
        send(channel, {"kind": "output", "labels": dict(output.labels)}, [Part.of(output.content)])


@contextlib.contextmanager
def _stoppable(channel: socket.socket) -> Iterator[None]:
    """Only for work that reports no progress, since a message must not be cut short."""
    is_working = False

    def stop(_signal: int, frame: FrameType | None) -> None:
        nonlocal is_working
        if is_working and not is_importing(frame):
            is_working = False
            raise _Stopped

    signal.signal(STOP_SIGNAL, stop)
    send(channel, {"kind": "started"})
    is_working = True
    try:
        yield
    finally:
        is_working = False


def _cap_memory(extra_bytes: int) -> None:
    """Allow `extra_bytes` above what the idle process has mapped. Only Linux enforces it."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A core dump would hold the user's data.
    if sys.platform != "linux":
        return
    idle_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    if soft == resource.RLIM_INFINITY or idle_bytes + extra_bytes < soft:
        resource.setrlimit(resource.RLIMIT_AS, (idle_bytes + extra_bytes, hard))


if __name__ == "__main__":
    limits_json, memory, parent = sys.argv[1:]
    given = Limits.model_validate_json(limits_json)
    serve(socket.socket(fileno=0), given, int(memory), int(parent), rehearses=True)
