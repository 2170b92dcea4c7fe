"""A progress bar for long work at a terminal."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

DELAY_SECONDS = 0.5
WIDTH = 30


@contextmanager
def progress_bar(
    stream: TextIO, clock: Callable[[], float] = time.monotonic
) -> Iterator[Callable[[float], None] | None]:
    """A function that shows the share done, or None if `stream` is no terminal."""
    started, shown = clock(), ""

    def show(share: float) -> None:
        nonlocal shown
        bar = f"Estimating [{'#' * int(share * WIDTH):.<{WIDTH}}] {int(100 * share):3}%"
        if bar != shown and clock() - started >= DELAY_SECONDS:
            shown = bar
            print(f"\r{bar}", end="", file=stream, flush=True)

    try:
        yield show if stream.isatty() else None
    finally:
        if shown:
            print(f"\r{' ' * len(shown)}\r", end="", file=stream, flush=True)
