"""What the scripts refuse, in words for the caller."""

from typing import Any

from melo_service.jobs.faults import FULL, UNREACHABLE
from melo_service.problems import Problem

MORE_MEMORY = "have the operator give Redis more memory (MELO_REDIS_MEMORY_BYTES, or maxmemory)"

REFUSALS = {
    "job_not_found": (404, "No job has this id. It may have expired or been removed."),
    "idempotency_key_reused": (
        422,
        "This Idempotency-Key came with a different body or callback_url before. "
        "Use a new key for a new request.",
    ),
    "queue_full": (
        503,
        "The queue is full. Try again later, "
        "or have the operator add workers or raise MELO_MAX_QUEUED_JOBS.",
    ),
    "no_workers": (503, "Redis answers, but no worker is alive. Jobs are accepted, and wait."),
    "queue_unavailable": (503, UNREACHABLE.words),
    "storage_full": (503, FULL.words),
}


def refusal(code: str, detail: str | None = None) -> Problem:
    status, usual_detail = REFUSALS[code]
    headers = {"Retry-After": "2"} if status == 503 else None
    return Problem(code, detail or usual_detail, status, headers)


def refusal_of(reply: list[Any], subject: str = "this job") -> Problem:
    """The problem that a script's reply stands for. `subject` is what it was asked to store."""
    match reply:
        case [b"past_queue_share", own, share]:
            return refusal(
                "queue_full",
                f"This key has {own:,} jobs waiting, and its share of the queue is {share:,}. The "
                "places that remain are kept for other keys. Try again when some of your jobs "
                "have run, or have the operator add workers or raise MELO_MAX_QUEUED_JOBS.",
            )
        case [b"past_storage_share", size, _, share] if size > share:
            return refusal(
                "storage_full",
                f"Storing {subject} takes {_size(size)}, which is more than this key's share of "
                f"the storage, {_size(share)}, and the room that all keys may use is taken. "
                f"Delete any ended jobs of yours, send it again later, or {MORE_MEMORY}.",
            )
        case [b"past_storage_share", _, own, share]:
            return refusal(
                "storage_full",
                f"There is no room for {subject} in this key's share of the storage, which is "
                f"{_size(share)}. Its jobs hold {_size(own)}, and the room that remains is kept "
                f"for other keys. Delete ended jobs and send it again, or {MORE_MEMORY}.",
            )
        case [b"others_fill_storage"]:
            return refusal(
                "storage_full",
                f"Redis has no room for {subject}, although this key is within its share. "
                f"Send it again later, or {MORE_MEMORY}.",
            )
        case [b"storage_full"]:
            return refusal(
                "storage_full",
                f"Redis has no room for {subject}. Delete ended jobs and send it again, "
                f"or {MORE_MEMORY}.",
            )
        case [b"never_fits", size, room]:
            return Problem(
                "limit_exceeded",
                f"Storing {subject} takes {_size(size)}, and even an empty Redis would have only "
                f"{_size(room)} for it. Make the request smaller, or {MORE_MEMORY}.",
            )
        case [b"chunks_lost"]:
            return refusal("queue_unavailable")
    return refusal(reply[0].decode())


def _size(count: int) -> str:
    return f"{count / 2**20:,.1f} MiB" if count >= 2**20 else f"{count / 2**10:,.0f} KiB"
