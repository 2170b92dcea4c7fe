"""The command line's grammar. It imports nothing heavy, so that --help answers at once."""

import argparse
import os
import sys
from collections.abc import Sequence
from typing import Any

from melo_service.cli.short_process import spare_start_and_exit

# Processes are the unit of parallel work; threads in BLAS would only compete with them.
BLAS_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class PrintVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        # This loads numpy, which must not happen before `main` has set its threads.
        from melo_engine import __version__

        print(f"melo {__version__}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="melo",
        description="Ratios of parameters by Bayesian Minimum Expected Loss.",
        epilog="Settings are MELO_* environment variables; options override them.",
    )
    parser.add_argument("--version", action=PrintVersion, nargs=0, help="print the version")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text)

    estimate = command("estimate", "run one estimation here, with no server")
    serve = command("serve", "run the API, a worker and, without MELO_REDIS_URL, a Redis server")
    api = command("api", "run the API alone, against MELO_REDIS_URL")
    worker = command("worker", "run a Celery worker alone, against MELO_REDIS_URL")
    health = command("health", "exit with 0 if this host's API or worker is alive")
    command("openapi", "print the OpenAPI document")

    estimate.add_argument("request", metavar="REQUEST.json", help="the body of POST /estimate")
    estimate.add_argument("--data", metavar="FILE", help="a file to take the request's data from")
    estimate.add_argument("--json", action="store_true", help="print the result, not a table")
    estimate.add_argument("--orders", metavar="FILE", help="write the accounts' orders as CSV")
    for listening in (serve, api):
        listening.add_argument("--host", help="address to listen on (default: 127.0.0.1)")
        listening.add_argument("--port", type=int, help="port to listen on (default: 8000)")
    serve.add_argument("--data-dir", help="where the embedded server keeps jobs (default: .melo)")
    for working in (serve, worker):
        working.add_argument(
            "--workers", type=int, help="jobs to run at once (default: one a core, up to 4)"
        )
    api.add_argument("--socket-fd", type=int, help=argparse.SUPPRESS)
    health.add_argument("role", choices=["api", "worker"])
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    for variable in BLAS_THREAD_VARIABLES:
        # Arrow follows OpenMP's variable too, and a lone estimation may read on every core.
        if (arguments.command, variable) != ("estimate", "OMP_NUM_THREADS"):
            os.environ.setdefault(variable, "1")

    if argv is None and arguments.command == "estimate":
        spare_start_and_exit()

    from melo_service.cli.commands import COMMANDS
    from melo_service.launcher.reports import reporting_to_launcher
    from melo_service.settings import StartupError

    try:
        with reporting_to_launcher():
            return COMMANDS[arguments.command](arguments)
    except StartupError as error:
        print(f"melo {arguments.command}: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
