"""One line a log record on standard error, as JSON or, at a terminal, as text."""

import json
import logging
import sys
import time
import traceback
from typing import Any

from melo_service.settings import Settings

logger = logging.getLogger("melo")


def log(event: str, level: int = logging.INFO, /, **fields: Any) -> None:
    """Record an event. Fields hold ids, codes and numbers, never a request's content."""
    if logger.isEnabledFor(level):
        # Logger.log would also search the stack for its caller, on every request.
        logger.handle(
            logger.makeRecord("melo", level, "", 0, event, (), None, extra={"fields": fields})
        )


def log_fault(error: BaseException, **fields: Any) -> None:
    log("internal_error", logging.ERROR, **fields, **describe_fault(error))


def describe_fault(error: BaseException) -> dict[str, Any]:
    """An exception's type and stack, without its message, which may quote the user's data."""
    frames = traceback.extract_tb(error.__traceback__)
    return {
        "exception": type(error).__name__,
        "stack": [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames],
    }


class LineFormatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        fields = {k: v for k, v in getattr(record, "fields", {}).items() if v is not None}
        if record.exc_info and record.exc_info[1]:
            fields |= describe_fault(record.exc_info[1])
        second = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(record.created))
        level, event = record.levelname.lower(), record.getMessage().strip()
        if not self._as_json:
            pairs = "".join(f" {name}={value}" for name, value in fields.items())
            return f"{second}Z {level:<7} {event}{pairs}"
        stamp = f"{second}.{int(record.msecs):03d}Z"
        return json.dumps(
            {"time": stamp, "level": level, "logger": record.name, "event": event, **fields}
        )


def configure_logging(settings: Settings) -> None:
    as_json = settings.log_format == "json" or (
        settings.log_format == "auto" and not sys.stderr.isatty()
    )
    handler = logging.StreamHandler()
    handler.setFormatter(LineFormatter(as_json))
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    # Libraries speak only when something is wrong.
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.captureWarnings(True)
    logger.setLevel(level)
