"""Short and long jobs wait apart, each kind on Celery queues of its own."""

from collections.abc import Mapping

from melo_service.settings import Settings

SHORT, LONG = "short", "long"
# The worker reads the request again, which takes a while if it has thousands of accounts.
SECONDS_PER_REQUEST_BYTE = 4e-8

NEW_QUEUE = "melo:broker:new"
SHORT_QUEUE = "melo:broker:short"
# Only earlier releases publish here. Workers read their queues in alphabetical order.
INTERRUPTED_QUEUE = "melo:broker:interrupted"

# Messages are published to a lane's first queue.
QUEUES = {LONG: (NEW_QUEUE, INTERRUPTED_QUEUE), SHORT: (SHORT_QUEUE,)}


def placement(labels: Mapping[str, str], settings: Settings) -> dict[str, str | float]:
    """The lane of a job with these labels, and the estimate that decides it."""
    if "work_seconds" not in labels:
        return {"lane": LONG}
    reading = int(labels.get("request_bytes", 0)) * SECONDS_PER_REQUEST_BYTE
    seconds = float(labels["work_seconds"]) + reading
    return {"lane": SHORT if seconds < settings.short_job_seconds else LONG, "estimate": seconds}
