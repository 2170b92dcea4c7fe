"""A process that imports the service once, and forks a `melo` command for each request.

Nine tenths of a service's start are imports, which a fork does not repeat. Requests and answers
are lines of JSON on standard input and output; `harness.forks` is the client.
"""

import gc
import importlib
import json
import os
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from harness.processes import Fork
from melo_service.cli.parser import BLAS_THREAD_VARIABLES, main
from melo_service.launcher import child
from melo_service.processes import die_with_parent, python_command

# Not Arrow, which starts threads: each intake process still imports it for itself.
PRELOADED = ("api.server", "cli.health", "jobs.worker", "launcher.serve", "report.page")
PART = python_command("melo_service")


def fork_melo(
    arguments: Sequence[str], env: Mapping[str, str], prepare: Callable[[], object]
) -> int:
    """The id of a child that calls `prepare` and then runs the command."""
    if process_id := os.fork():
        return process_id
    status = 1
    try:
        prepare()
        os.environ.clear()
        os.environ.update(env)
        status = main(arguments)
    except SystemExit as stop:
        status = int(stop.code or 0)
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        os._exit(status)


def exit_status(process_id: int) -> int:
    return os.waitstatus_to_exitcode(os.waitpid(process_id, 0)[1])


def start_part(command: Sequence[str], **options: Any) -> Fork | subprocess.Popen[Any]:
    """Takes the place of Popen in the launcher, so that its API and worker are forks too."""
    if list(command[: len(PART)]) != PART:
        return subprocess.Popen(command, **options)

    def prepare() -> None:
        # The launcher's objects must never close a descriptor whose number has been reused.
        gc.freeze()
        for descriptor in set(range(3, 256)) - set(options["pass_fds"]):
            os.closerange(descriptor, descriptor + 1)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for number in (signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        os.setsid()
        os.umask(options["umask"])
        options["preexec_fn"]()

    return Fork(fork_melo(command[len(PART) :], options["env"], prepare), exit_status)


def start(arguments: Sequence[str], env: Mapping[str, str], outputs: Sequence[str]) -> int:
    parent_id = os.getpid()

    def prepare() -> None:
        die_with_parent(parent_id)
        for descriptor, path in enumerate([os.devnull, *outputs]):
            with Path(path).open("a+b") as file:
                os.dup2(file.fileno(), descriptor)
        if arguments[0] == "serve":
            stand_in = SimpleNamespace(Popen=start_part, DEVNULL=subprocess.DEVNULL)
            vars(child)["subprocess"] = stand_in

    return fork_melo(arguments, env, prepare)


def serve() -> None:
    os.environ.update(dict.fromkeys(BLAS_THREAD_VARIABLES, "1"))
    gc.disable()
    for name in PRELOADED:
        importlib.import_module(f"melo_service.{name}")
    importlib.import_module("melo_service.estimation").warm_up()
    gc.freeze()
    gc.enable()
    for line in sys.stdin:
        request = json.loads(line)
        print(exit_status(request["wait"]) if "wait" in request else start(**request), flush=True)


if __name__ == "__main__":
    serve()
