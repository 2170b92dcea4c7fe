"""Runs the API, a worker and, unless Redis is given, the embedded server."""

from contextlib import ExitStack

from melo_service.launcher.child import Child
from melo_service.launcher.embedded import embedded_server
from melo_service.launcher.listener import announce, listen, turn_away
from melo_service.launcher.programs import choose_program
from melo_service.launcher.supervisor import Supervisor
from melo_service.logs import log
from melo_service.processes import python_command
from melo_service.settings import Settings, StartupError

EXIT_SECONDS = 5
FAILED_EXIT_SECONDS = 2


def serve(settings: Settings) -> int:
    if settings.redis_min_replicas and settings.redis_url is None:
        raise StartupError(
            "MELO_REDIS_MIN_REPLICAS needs MELO_REDIS_URL, as the embedded server has no replicas."
        )
    supervisor = Supervisor()
    with ExitStack() as stack:
        # The socket is ours, so connections wait, rather than fail, while the API restarts.
        listener = stack.enter_context(listen(settings))
        storage, redis_url = [], settings.redis_url
        if redis_url is None:
            server, redis_url = _start_storage(settings, supervisor, stack)
            storage = [server]
        environment = {"MELO_REDIS_URL": redis_url, "MELO_WORKERS": str(settings.workers)}
        api_command = python_command("melo_service", "api", "--socket-fd", listener.fileno())
        api = Child("api", api_command, environment, [listener.fileno()])
        roles = [api, Child("worker", python_command("melo_service", "worker"), environment)]
        stack.callback(supervisor.stop, roles, settings.drain_seconds + EXIT_SECONDS)
        announce(listener)
        try:
            for _ in supervisor.watch([*storage, *roles]):
                if api.failed_starts and not api.is_running:
                    turn_away(listener)
        except StartupError:
            supervisor.stop(roles, FAILED_EXIT_SECONDS)
            raise
        listener.close()
        log("stopping", advice=f"Jobs get {settings.drain_seconds:g} s to end; Ctrl-C stops now.")
    return 0


def _start_storage(
    settings: Settings, supervisor: Supervisor, stack: ExitStack
) -> tuple[Child, str]:
    """The embedded server, once it answers, and its URL."""
    server, lock = stack.enter_context(embedded_server(settings))
    program = choose_program(server.folder, settings.redis_server)
    log("redis_server", server=program.description, program=program.path)
    child = Child(
        "redis",
        server.command(program.path),
        # The server holds the lock too: even orphaned, it keeps a second one off its files.
        descriptors=[lock.fileno()],
        answers=server.answers,
        last_words=lambda: f"See {server.log_file}. {server.last_words()}".strip(),
    )
    stack.callback(supervisor.stop, [child], EXIT_SECONDS)
    for _ in supervisor.watch([child]):
        if child.is_ready:
            break
    return child, server.url
