"""The one error type that leaves the service, as an RFC 9457 problem."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

MAX_DETAIL_LENGTH = 1500


class Problem(Exception):
    """A refusal with a stable `code`, and a `detail` that names the cause and the remedy."""

    def __init__(
        self, code: str, detail: str, status: int = 422, headers: Mapping[str, str] | None = None
    ) -> None:
        if len(detail) > MAX_DETAIL_LENGTH:
            detail = detail[: MAX_DETAIL_LENGTH - 1] + "…"
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.status = status
        self.headers = dict(headers or {})

    def copy(self) -> "Problem":
        """To raise in each of several requests, whose tracebacks would otherwise pile up on one."""
        return Problem(self.code, self.detail, self.status, self.headers)

    def document(self) -> dict[str, Any]:
        return {
            "type": "about:blank",
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "code": self.code,
            "detail": self.detail,
        }


def needs_queue(cause: str) -> Problem:
    return Problem("needs_queue", f"{cause} Send it to POST /estimate?wait=30.")
