"""A job as it is stored, and as clients see it."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, ClassVar

from melo_service.jobs.report_links import report_token
from melo_service.jobs.results import gzip_ends
from melo_service.problems import Problem

# Raise it when the stored form changes, and keep reading every earlier one.
FORMAT_VERSION = 3


@dataclass(frozen=True)
class JobRecord:
    """The job's document is `opening()`, its result unless that is small, and `closing`."""

    fields: dict[str, str]
    small_result: bytes = b""
    root_path: str = ""
    closing: ClassVar[bytes] = b"}"

    @classmethod
    def from_hash(
        cls, flat: list[bytes], small_result: bytes = b"", root_path: str = ""
    ) -> "JobRecord":
        pairs = zip(flat[::2], flat[1::2], strict=True)
        fields = {name.decode(): value.decode() for name, value in pairs}
        return cls(fields, small_result, root_path)

    def check_version(self) -> None:
        if int(self.fields["version"]) > FORMAT_VERSION:
            raise Problem(
                "unsupported_job_version",
                "A later release stored this job. Have the operator finish the upgrade.",
                503,
                {"Retry-After": "30"},
            )

    @property
    def id(self) -> str:
        return self.fields["id"]

    @property
    def status(self) -> str:
        return self.fields["status"]

    @property
    def has_ended(self) -> bool:
        return self.status not in ("queued", "running")

    @property
    def result_chunks(self) -> int:
        return int(self.fields.get("result_chunks", 0))

    @property
    def is_whole(self) -> bool:
        """Whether the document is `opening()` and `closing` alone."""
        return bool(self.small_result) or not self.result_chunks

    @property
    def is_compressed(self) -> bool:
        return "result_crc32" in self.fields

    @cached_property
    def gzip_ends(self) -> tuple[bytes, bytes]:
        crc32, size = int(self.fields["result_crc32"]), int(self.fields["result_bytes"])
        return gzip_ends(self.opening(), crc32, size, self.closing)

    def gzipped_bytes(self) -> int:
        return sum(map(len, self.gzip_ends)) + int(self.fields["result_stored_bytes"])

    def opening(self) -> bytes:
        # The result is JSON already, and may be large.
        summary = json.dumps(self.summary(), separators=(",", ":")).removesuffix("}").encode()
        return b"".join(
            [summary, b',"result":', self.small_result if self.result_chunks else b"null"]
        )

    def document_bytes(self) -> int:
        further = int(self.fields.get("result_bytes", 0)) - len(self.small_result)
        return len(self.opening()) + further + len(self.closing)

    def summary(self) -> dict[str, Any]:
        fields = self.fields
        return {
            "id": self.id,
            "status": self.status,
            "model": fields["model"],
            "method": fields["method"],
            "progress": float(fields["progress"]),
            "attempts": int(fields["attempts"]),
            **{
                name: _timestamp(fields[name]) if name in fields else None
                for name in ("created_at", "started_at", "finished_at", "expires_at")
            },
            "error": json.loads(fields.get("error", "null")),
            "request_sha256": fields.get("request_sha256"),
            "file_sha256": fields.get("file_sha256"),
            "report_url": f"{self.root_path}/jobs/{self.id}/report?token={report_token(fields)}",
            "callback": self._callback() if "callback_url" in fields else None,
        }

    def _callback(self) -> dict[str, Any]:
        return {
            "status": self.fields.get("callback_status", "pending"),
            "attempts": int(self.fields.get("callback_attempts", 0)),
        }


def _timestamp(milliseconds: str) -> str:
    moment = datetime.fromtimestamp(int(milliseconds) / 1000, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
