"""A job as it is stored, and as clients see it."""

import json
import re
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, ClassVar

from melo_service.problems import Problem

# Raise it when the stored form changes, and keep reading every earlier one.
FORMAT_VERSION = 3
JOB_ID = re.compile(r"[0-9a-f]{32}")


def new_job_id() -> str:
    return secrets.token_hex(16)


@dataclass(frozen=True)
class JobRecord:
    """The job's document is `opening()`, any further chunks of its result, and `closing`."""

    fields: dict[str, str]
    first_result_chunk: bytes = b""
    closing: ClassVar[bytes] = b"}"

    @classmethod
    def from_hash(cls, flat: list[bytes], first_result_chunk: bytes = b"") -> "JobRecord":
        pairs = zip(flat[::2], flat[1::2], strict=True)
        return cls({name.decode(): value.decode() for name, value in pairs}, first_result_chunk)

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

    def opening(self) -> bytes:
        # The result is JSON already, and may be large.
        summary = json.dumps(self.summary(), separators=(",", ":")).removesuffix("}").encode()
        return b"".join([summary, b',"result":', self.first_result_chunk or b"null"])

    def document_bytes(self) -> int:
        further = int(self.fields.get("result_bytes", 0)) - len(self.first_result_chunk)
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
        }


def _timestamp(milliseconds: str) -> str:
    moment = datetime.fromtimestamp(int(milliseconds) / 1000, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
