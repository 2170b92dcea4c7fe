"""An owner's jobs, a page at a time."""

import json
from typing import Any

from melo_service.jobs.record import JobRecord
from melo_service.jobs.store import JobStore

# A cursor is the position of a page's last job, which stays good when that job has gone.
CURSOR_PATTERN = r"^[0-9]{1,18}$"


async def list_page(
    store: JobStore, owner: str, status: str | None, limit: int, cursor: str | None
) -> dict[str, Any]:
    """The `JobList` document."""
    filters = {name: value for name, value in (("status", status), ("before", cursor)) if value}
    page = json.loads(await store.ask("list", owner=owner, limit=limit, **filters))
    jobs = [JobRecord(fields, root_path=store.root_path) for fields in page["jobs"]]
    for job in jobs:
        job.check_version()
    return {"jobs": [job.summary() for job in jobs], "next_cursor": page["last"] or None}
