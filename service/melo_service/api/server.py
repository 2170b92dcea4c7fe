"""`melo api`: the application under uvicorn."""

import contextlib
import gc
import resource
import signal
import socket
import time

import uvicorn

from melo_service.api.app import create_app
from melo_service.api.protocol import BoundedProtocol, WatchedProtocol
from melo_service.api.runtime import Runtime
from melo_service.settings import Settings

MAX_OPEN_FILES = 2**16
MAX_UNSENT_BYTES = 2**17
# At Python's 700, the collector keeps going through the objects of all the waiting requests.
ALLOCATIONS_BETWEEN_COLLECTIONS = 10_000
# uvicorn ticks ten times a second.
TICKS_BETWEEN_CHECKS = 5


class Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, runtime: Runtime, write_seconds: float) -> None:
        super().__init__(config)
        self._runtime = runtime
        self._write_seconds = write_seconds

    async def on_tick(self, counter: int) -> bool:
        if counter % TICKS_BETWEEN_CHECKS == 0:
            now = time.monotonic()
            for connection in list(self.server_state.connections):
                if isinstance(connection, WatchedProtocol):
                    connection.drop_if_stalled(now, self._write_seconds)
        return await super().on_tick(counter)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._runtime.waiters.release()
        await super().shutdown(sockets)


def run_api(settings: Settings, listener: socket.socket) -> int:
    _allow_many_connections()
    _limit_unsent_bytes(listener)
    runtime = Runtime(settings)
    config = uvicorn.Config(
        create_app(runtime, settings),
        http=BoundedProtocol.allowing(settings.read_timeout_seconds),
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=max(round(settings.drain_seconds), 1),
    )
    runtime.intake.warm_up()
    gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)
    server = Server(config, runtime, settings.write_timeout_seconds)
    # After an orderly shutdown uvicorn raises the signal again, which must not be fatal.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    server.run([listener])
    return 0


def _limit_unsent_bytes(listener: socket.socket) -> None:
    """The kernel would take megabytes for each slow reader, and hide whether it still reads."""
    with contextlib.suppress(AttributeError, OSError):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, MAX_UNSENT_BYTES)


def _allow_many_connections() -> None:
    """The usual 1,024 open files are soon taken by clients that wait for their jobs."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = MAX_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, MAX_OPEN_FILES)
    if 0 <= soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
