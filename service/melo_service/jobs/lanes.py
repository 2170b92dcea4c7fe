"""Short and long jobs wait apart, each kind on Celery queues of its own."""

from melo_service.settings import Settings

SHORT, LONG = "short", "long"

NEW_QUEUE = "melo:broker:new"
SHORT_QUEUE = "melo:broker:short"
# Only earlier releases publish here. Workers read their queues in alphabetical order.
INTERRUPTED_QUEUE = "melo:broker:interrupted"

# Messages are published to a lane's first queue.
QUEUES = {LONG: (NEW_QUEUE, INTERRUPTED_QUEUE), SHORT: (SHORT_QUEUE,)}


def lane_for(work_seconds: float, settings: Settings) -> str:
    return SHORT if work_seconds < settings.short_job_seconds else LONG
