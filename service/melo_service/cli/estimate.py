"""`melo estimate`: one estimation in this process, by the same path as the API's."""

import io
import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable

from melo_engine import InputError
from melo_engine.results import printable
from melo_service.cli.inputs import read_input
from melo_service.cli.progress_bar import progress_bar
from melo_service.estimation import prepare
from melo_service.limits import Limits
from melo_service.problems import Problem
from melo_service.schemas.results import result_json
from melo_service.uploads import prepare_with_file


def estimate(arguments: Namespace, limits: Limits, data: Callable[[], bytes] | None) -> int:
    """`data` gives the content of the file that `--data` names."""
    try:
        result, notes = _result(arguments, limits, data)
    except Problem as problem:
        print(f"melo estimate: {printable(problem.detail)} [{problem.code}]", file=sys.stderr)
        if arguments.json:
            _print(json.dumps(problem.document()))
        return 1
    _print(result)
    for note in notes:
        print(f"melo estimate: {printable(note)}", file=sys.stderr)
    return 0


def _result(
    arguments: Namespace, limits: Limits, data: Callable[[], bytes] | None
) -> tuple[str, list[str]]:
    """What to print, and notes on the file of orders."""
    if arguments.request == arguments.data == "-":
        raise Problem("invalid_request", "Only one of the request and the data can be `-`.")
    try:
        request = read_input(arguments.request, limits)
        if data is None:
            estimation = prepare(request, limits)
        else:
            estimation = prepare_with_file(request, data(), limits)
        if (orders := arguments.orders) is not None:
            # Other requests are spared the import of this model.
            from melo_service.models.portfolio.orders_file import check_orders_file, write_orders

            check_orders_file(orders, estimation.request, [arguments.request, arguments.data])
        with progress_bar(sys.stderr) as progress:
            result = estimation.result(progress)
        # JSON's escapes keep the control codes in users' names away from the terminal.
        text = json.dumps(json.loads(result_json(result))) if arguments.json else result.summary()
        return text, [] if orders is None else write_orders(orders, result)
    except InputError as error:
        raise Problem(error.code, str(error)) from None
    except MemoryError:
        raise Problem(
            "memory_limit_exceeded", "There is not enough memory. Use fewer rows, columns or draws."
        ) from None


def _print(text: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        print(text, flush=True)
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. This keeps Python's last flush quiet.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
