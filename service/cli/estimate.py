"""`melo estimate`: one estimation in this process, by the same path as the API's."""

import io
import json
import os
import sys
from argparse import Namespace
from pathlib import Path

from melo_engine.results import printable
from service.cli.progress_bar import progress_bar
from service.estimation import prepare
from service.limits import Limits
from service.problems import Problem
from service.settings import load_settings
from service.uploads import prepare_with_file


def estimate(arguments: Namespace) -> int:
    try:
        result = _result(arguments, load_settings())
    except Problem as problem:
        print(f"melo estimate: {printable(problem.detail)} [{problem.code}]", file=sys.stderr)
        if arguments.json:
            _print(json.dumps(problem.document()))
        return 1
    _print(result)
    return 0


def _result(arguments: Namespace, limits: Limits) -> str:
    if arguments.request == arguments.data == "-":
        raise Problem("invalid_request", "Only one of the request and the data can be `-`.")
    try:
        request = _content(arguments.request, limits)
        if arguments.data is None:
            estimation = prepare(request, limits)
        else:
            estimation = prepare_with_file(request, _content(arguments.data, limits), limits)
        with progress_bar(sys.stderr) as progress:
            if arguments.json:
                # JSON's escapes keep the control codes in users' names away from the terminal.
                return json.dumps(json.loads(estimation.run(progress)))
            return estimation.result(progress).summary()
    except MemoryError:
        raise Problem(
            "memory_limit_exceeded", "There is not enough memory. Use fewer rows, columns or draws."
        ) from None


def _content(path: str, limits: Limits) -> bytes:
    try:
        with sys.stdin.buffer if path == "-" else Path(path).open("rb") as file:
            # Its size, where that is known, lets a file come in one piece.
            pieces = [
                file.read(
                    min(0 if path == "-" else Path(path).stat().st_size, limits.max_body_bytes)
                )
            ]
            size = len(pieces[0])
            while size <= limits.max_body_bytes and (piece := file.read(2**20)):
                pieces.append(piece)
                size += len(piece)
    except OSError as error:
        raise Problem("unreadable_file", f"Cannot read {path}: {error.strerror}.") from None
    if size > limits.max_body_bytes:
        raise Problem(
            "body_too_large",
            f"{path} is larger than {limits.max_body_bytes:,} bytes. Leave out unused columns, or "
            "raise MELO_MAX_BODY_BYTES.",
            413,
        )
    return b"".join(pieces)


def _print(text: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        print(text, flush=True)
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. This keeps Python's last flush quiet.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
