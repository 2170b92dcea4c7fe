"""A job's `report_url`: the one way to a job that needs no key."""

import hmac
import re

from starlette.datastructures import QueryParams
from starlette.types import Scope

from melo_service.jobs.record import JobRecord
from melo_service.jobs.refusals import refusal
from melo_service.jobs.report_links import report_token
from melo_service.jobs.scripts import job_key
from melo_service.jobs.store import JobStore, checked_id, promptly

REPORT_PATH = re.compile(r"/jobs/[^/]+/report")


def asks_for_report(scope: Scope) -> bool:
    path = scope["path"].removeprefix(scope["root_path"])
    return scope["method"] in ("GET", "HEAD") and bool(REPORT_PATH.fullmatch(path))


def is_report_link(scope: Scope) -> bool:
    """Whether the request has a token, which the route checks, in place of a key."""
    return asks_for_report(scope) and bool(QueryParams(scope["query_string"]).get("token"))


async def owner_by_token(store: JobStore, job_id: str, token: str) -> str:
    """A wrong token gets the same answer as a job that has gone."""
    stored = await promptly(store.redis.hgetall(job_key(checked_id(job_id))))
    fields = JobRecord.from_hash([item for pair in stored.items() for item in pair]).fields
    if not fields or not hmac.compare_digest(token.encode(), report_token(fields).encode()):
        raise refusal(
            "job_not_found",
            "This link opens no report. Its job may have expired or been removed, or the link "
            "was cut short when it was copied.",
        )
    return fields["owner"]
