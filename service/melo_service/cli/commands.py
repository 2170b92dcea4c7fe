"""What each command does. Each imports only what it needs."""

import json
import logging
import socket
import sys
from argparse import Namespace
from collections.abc import Callable

from melo_service.logs import configure_logging, log
from melo_service.processes import without_collection
from melo_service.settings import Settings, StartupError, load_settings, unknown_variables


def estimate(arguments: Namespace) -> int:
    from melo_service.cli.inputs import read_ahead

    limits = load_settings()
    # A large file comes in while the engine is being imported.
    data = None if arguments.data is None else read_ahead(arguments.data, limits)

    from melo_service.cli import estimate

    return estimate.estimate(arguments, limits, data)


def serve(arguments: Namespace) -> int:
    from melo_service.launcher import serve

    return serve.serve(_server_settings(arguments))


def api(arguments: Namespace) -> int:
    from melo_service.launcher.listener import announce, listen

    settings = _server_settings(arguments)
    settings.required_redis_url()
    if arguments.socket_fd is None:
        listener = listen(settings)
        announce(listener)
    else:
        listener = socket.socket(fileno=arguments.socket_fd)
        listener.set_inheritable(False)

    with without_collection():
        from melo_service.api.server import run_api

    return run_api(settings, listener)


def worker(arguments: Namespace) -> int:
    settings = _server_settings(arguments)
    settings.required_redis_url()

    with without_collection():
        from melo_service.jobs.worker import run_worker

    return run_worker(settings)


def health(arguments: Namespace) -> int:
    from melo_service.cli.health import api_is_alive, worker_is_alive

    is_alive = api_is_alive if arguments.role == "api" else worker_is_alive
    if not is_alive(load_settings()):
        raise StartupError(f"No {arguments.role} is alive on this host.")
    return 0


def openapi(_arguments: Namespace) -> int:
    from melo_service.api.app import openapi_document

    text = json.dumps(openapi_document(), indent=2, ensure_ascii=False)
    sys.stdout.buffer.write(f"{text}\n".encode())
    return 0


def _server_settings(arguments: Namespace) -> Settings:
    options = {
        name: value for name, value in vars(arguments).items() if name in Settings.model_fields
    }
    settings = load_settings(**options)
    configure_logging(settings)
    for name in unknown_variables():
        log("unknown_setting", logging.WARNING, name=name)
    return settings


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    command.__name__: command for command in (estimate, serve, api, worker, health, openapi)
}
