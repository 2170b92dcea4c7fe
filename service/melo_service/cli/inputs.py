"""The files that `melo estimate` is given. `-` is the standard input."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from melo_service.limits import Limits
from melo_service.problems import Problem


def read_ahead(path: str, limits: Limits) -> Callable[[], bytes]:
    """Gives the content, or raises the refusal. A pipe could block, so it waits to be asked."""
    if path == "-" or not _size(path):
        return partial(read_input, path, limits)
    reader = ThreadPoolExecutor(1)
    content = reader.submit(read_input, path, limits)
    reader.shutdown(wait=False)
    return content.result


def read_input(path: str, limits: Limits) -> bytes:
    try:
        with sys.stdin.buffer if path == "-" else Path(path).open("rb") as file:
            # Its size, where that is known, lets a file come in one piece.
            pieces = [file.read(min(0 if path == "-" else _size(path), limits.max_body_bytes))]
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


def _size(path: str) -> int:
    """Zero for anything but a regular file."""
    try:
        return Path(path).stat().st_size if Path(path).is_file() else 0
    except OSError:
        return 0
