"""The route that lists a caller's jobs."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.responses import JSONResponse, Response

from melo_service.api.openapi import problems
from melo_service.api.responses import NO_STORE
from melo_service.api.runtime import Runtime
from melo_service.jobs.listing import CURSOR_PATTERN, list_page
from melo_service.schemas.jobs import JobList, JobStatus

DEFAULT_LIMIT = 50
MAX_LIMIT = 1000

Status = Annotated[JobStatus | None, Query(description="Only the jobs that have this status.")]
Limit = Annotated[int, Query(ge=1, le=MAX_LIMIT, description="The most jobs on the page.")]
Cursor = Annotated[
    str | None, Query(pattern=CURSOR_PATTERN, description="The `next_cursor` of the page before.")
]

router = APIRouter(generate_unique_id_function=lambda route: route.name)


@router.get(
    "/jobs",
    tags=["Jobs"],
    summary="List your jobs",
    response_model=JobList,
    response_description="A page of jobs.",
    responses=problems(401, 422, 429, 503),
)
async def list_jobs(
    request: Request, status: Status = None, limit: Limit = DEFAULT_LIMIT, cursor: Cursor = None
) -> Response:
    """The jobs of the caller's key, newest first, without their results."""
    page = await list_page(Runtime.of(request).store, request.state.owner, status, limit, cursor)
    return JSONResponse(page, headers=NO_STORE)
