"""One line a log record on standard error, as JSON or, at a terminal, as text."""

import json
import logging
import sys
import time
import traceback
from functools import lru_cache
from typing import Any

from melo_service.settings import Settings

logger = logging.getLogger("melo")


def log(event: str, level: int = logging.INFO, /, **fields: Any) -> None:
    """Record an event. Fields hold ids, codes and numbers, never a request's content."""
    if not logger.isEnabledFor(level):
        return
    # Every request is logged, and a LogRecord costs more than the line itself.
    if _handler:
        _handler.write(time.time(), level, "melo", event, fields)
    else:
        logger.log(level, event, extra={"fields": fields})


def log_fault(error: BaseException, **fields: Any) -> None:
    log("internal_error", logging.ERROR, **fields, **describe_fault(error))


def describe_fault(error: BaseException) -> dict[str, Any]:
    """An exception's type and stack, without its message, which may quote the user's data."""
    frames = traceback.extract_tb(error.__traceback__)
    return {
        "exception": type(error).__name__,
        "stack": [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames],
    }


class LineHandler(logging.Handler):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json
        self._stream = sys.stderr

    def emit(self, record: logging.LogRecord) -> None:
        try:
            error = record.exc_info[1] if record.exc_info else None
            fields = describe_fault(error) if error else {}
            event = record.getMessage().strip()
            self.write(record.created, record.levelno, record.name, event, fields)
        except Exception:
            self.handleError(record)

    def write(self, when: float, level: int, name: str, event: str, fields: dict[str, Any]) -> None:
        fields = {key: value for key, value in fields.items() if value is not None}
        second, severity = _second(int(when)), logging.getLevelName(level).lower()
        if self._as_json:
            stamp = f"{second}.{int(when % 1 * 1000):03d}Z"
            line = json.dumps(
                {"time": stamp, "level": severity, "logger": name, "event": event, **fields}
            )
        else:
            pairs = "".join(f" {key}={value}" for key, value in fields.items())
            line = f"{second}Z {severity:<7} {event}{pairs}"
        self.acquire()
        try:
            self._stream.write(line + "\n")
            self._stream.flush()
        except (OSError, ValueError):
            pass  # A full disk or a closed pipe must not fail the work that is being logged.
        finally:
            self.release()


_handler: LineHandler | None = None


@lru_cache(maxsize=1)
def _second(since_epoch: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(since_epoch))


def configure_logging(settings: Settings) -> None:
    global _handler
    as_json = settings.log_format == "json" or (
        settings.log_format == "auto" and not sys.stderr.isatty()
    )
    _handler = LineHandler(as_json)
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    # Libraries speak only when something is wrong.
    logging.basicConfig(handlers=[_handler], level=max(level, logging.WARNING), force=True)
    logging.captureWarnings(True)
    logger.setLevel(level)
