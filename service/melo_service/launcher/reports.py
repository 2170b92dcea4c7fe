"""What a part tells `melo serve` through a pipe: that it is ready, or why it is dying."""

import contextlib
import logging
import os
from collections.abc import Iterator

PIPE_VARIABLE = "LAUNCHER_PIPE"
READY = "ready"
MAX_REPORT_BYTES = 500

_pipe: int | None = None


class _FatalRecords(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info and record.exc_info[1]
        _report(_describe(error) if error else record.getMessage())


@contextlib.contextmanager
def reporting_to_launcher() -> Iterator[None]:
    """Around a whole command. It does nothing unless the launcher started this process."""
    global _pipe
    if number := os.environ.pop(PIPE_VARIABLE, None):
        _pipe = int(number)
        os.set_inheritable(_pipe, False)
        # Celery catches what ends a worker, and only logs it.
        logging.getLogger("celery").addHandler(_FatalRecords(logging.CRITICAL))
    try:
        yield
    except Exception as error:
        _report(_describe(error))
        raise


def report_ready() -> None:
    _report(READY)


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removeprefix("StartupError: ")


def _report(text: str) -> None:
    if _pipe is not None:
        line = " ".join(text.split()).encode(errors="replace")[:MAX_REPORT_BYTES]
        with contextlib.suppress(OSError):
            os.write(_pipe, line + b"\n")
