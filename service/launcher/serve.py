"""Runs the API, a worker and, unless Redis is given, the embedded server."""

import time
from contextlib import ExitStack

from service.launcher.embedded import EmbeddedServer, embedded_server
from service.launcher.listener import announce, listen
from service.launcher.programs import choose_program
from service.launcher.supervisor import POLL_SECONDS, Child, Supervisor
from service.logs import log
from service.processes import python_command
from service.settings import Settings, StartupError

EXIT_SECONDS = 5


def serve(settings: Settings) -> int:
    supervisor = Supervisor()
    with ExitStack() as stack:
        # The socket is ours, so connections wait, rather than fail, while the API restarts.
        listener = stack.enter_context(listen(settings))
        storage, redis_url = [], settings.redis_url
        if redis_url is None:
            server, lock = stack.enter_context(embedded_server(settings))
            program = choose_program(server.folder, settings.redis_server)
            log("redis_server", server=program.description, program=program.path)
            # The server holds the lock too: even orphaned, it keeps a second one off its files.
            storage = [Child("redis", server.command(program.path), descriptors=[lock.fileno()])]
            stack.callback(supervisor.stop, storage, EXIT_SECONDS)
            _start_storage(storage[0], server, supervisor)
            redis_url = server.url
        environment = {"MELO_REDIS_URL": redis_url, "MELO_WORKERS": str(settings.workers)}
        api_command = python_command("service", "api", "--socket-fd", listener.fileno())
        roles = [
            Child("api", api_command, environment, [listener.fileno()]),
            Child("worker", python_command("service", "worker"), environment),
        ]
        stack.callback(supervisor.stop, roles, settings.drain_seconds + EXIT_SECONDS)
        announce(listener)
        supervisor.watch([*storage, *roles])
        listener.close()
        log("stopping", advice=f"Jobs get {settings.drain_seconds:g} s to end; Ctrl-C stops now.")
    return 0


def _start_storage(child: Child, server: EmbeddedServer, supervisor: Supervisor) -> None:
    child.start()
    while not (server.answers() or supervisor.is_stopping):
        if not child.is_running:
            raise StartupError(f"The embedded Redis server did not start; see {server.log_file}.")
        time.sleep(POLL_SECONDS)
