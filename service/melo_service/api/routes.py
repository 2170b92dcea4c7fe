"""Every route. Bodies are read raw and results sent as they come; `openapi` describes them."""

import hashlib
from collections.abc import Awaitable, Callable
from typing import Annotated, Any

from fastapi import APIRouter, Header, Path, Query, Request
from starlette.responses import RedirectResponse, Response

from melo_service.api import health, job_list
from melo_service.api.answers import computed_answer
from melo_service.api.bodies import Body
from melo_service.api.caller import Caller
from melo_service.api.job_request import request_response
from melo_service.api.openapi import Answers, answer, problems, text_answer
from melo_service.api.report_access import owner_by_token
from melo_service.api.responses import JSON, NO_STORE, job_response
from melo_service.api.runtime import Runtime
from melo_service.isolation.operations import Output
from melo_service.jobs.record import JobRecord
from melo_service.jobs.store import Submitter
from melo_service.webhooks.urls import MAX_URL_LENGTH

MAX_WAIT_SECONDS = 30

JobId = Annotated[str, Path(alias="id", description="The `id` that submission returned.")]
Wait = Annotated[
    float,
    Query(
        ge=0,
        allow_inf_nan=False,
        description="Seconds to hold the answer for the job to end. "
        f"More than {MAX_WAIT_SECONDS} counts as {MAX_WAIT_SECONDS}.",
    ),
]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Any text. The same key with the same body gives the same job, not a second.",
    ),
]
CallbackUrl = Annotated[
    str | None,
    Query(
        description="Gets a signed POST when the job ends. It must lie under a prefix that the "
        f"operator has listed in MELO_WEBHOOK_URLS, and has at most {MAX_URL_LENGTH:,} characters."
    ),
]
ReportToken = Annotated[
    str | None, Query(description="From the job's `report_url`, in place of an API key.")
]
SUBMISSION_ANSWERS: Answers = {
    200: answer("Job", "The job, which has ended.", location=True),
    202: answer("Job", "The job, accepted and not yet ended.", location=True),
    **problems(401, 408, 413, 415, 422, 429, 503),
}

router = APIRouter(generate_unique_id_function=lambda route: route.name)


@router.post(
    "/estimate",
    tags=["Estimates"],
    summary="Queue an estimation",
    status_code=202,
    responses=SUBMISSION_ANSWERS,
)
async def submit_estimate(
    request: Request,
    wait: Wait = 0,
    idempotency_key: IdempotencyKey = None,
    callback_url: CallbackUrl = None,
) -> Response:
    """Check the request and queue a job. Read its result from `GET /jobs/{id}`, or set `wait`."""
    prepare = Runtime.of(request).intake.prepare_job
    return await submit(request, wait, idempotency_key, callback_url, prepare)


@router.post(
    "/estimate/sync",
    tags=["Estimates"],
    summary="Estimate at once",
    responses={
        200: answer("EstimateResult", "The result."),
        **problems(401, 408, 413, 415, 422, 429, 503),
    },
)
async def estimate_sync(request: Request) -> Response:
    """For small cases by the `analytic` method. Others get a 422 with the code `needs_queue`."""
    runtime, caller = Runtime.of(request), Caller.of(request.scope)
    async with await runtime.bodies.read(caller.owner, request) as body:
        result = await runtime.intake.estimate_now(body, caller)
    return await computed_answer(runtime.bodies, caller.owner, result.content, JSON)


@router.post(
    "/estimate/upload",
    tags=["Estimates"],
    summary="Queue an estimation on a file",
    status_code=202,
    responses=SUBMISSION_ANSWERS,
)
async def submit_upload(
    request: Request,
    wait: Wait = 0,
    idempotency_key: IdempotencyKey = None,
    callback_url: CallbackUrl = None,
) -> Response:
    """As `POST /estimate`, with the data in `file` and the rest of the request in `request`."""
    prepare = Runtime.of(request).intake.prepare_upload_job
    return await submit(request, wait, idempotency_key, callback_url, prepare)


@router.get(
    "/jobs/{id}",
    tags=["Jobs"],
    summary="Read a job",
    responses={200: answer("Job", "The job."), **problems(401, 404, 422, 429, 503)},
)
async def get_job(request: Request, job_id: JobId, wait: Wait = 0) -> Response:
    """The job's progress, and its result or error once it has ended."""
    waiters, seconds = Runtime.of(request).waiters, min(wait, MAX_WAIT_SECONDS)
    job = await waiters.read_when_ended(
        job_id, request.state.owner, seconds, request.state.departure
    )
    return answer_with(request, job)


@router.get(
    "/jobs/{id}/report",
    tags=["Jobs"],
    summary="Read a job as a web page",
    response_class=Response,
    responses={
        200: text_answer("text/html", "A self-contained page."),
        **problems(401, 404, 422, 429, 503, or_pages=True),
    },
)
async def get_report(request: Request, job_id: JobId, token: ReportToken = None) -> Response:
    """The job's estimates, diagnostics and warnings, or its progress or error, for a person.

    Swagger UI shows only the page's source. Open the job's `report_url` in your browser instead.
    """
    runtime = Runtime.of(request)
    if token:
        request.state.owner = await owner_by_token(runtime.store, job_id, token)
        runtime.access.admit_link(request.state.owner)
    job = await runtime.store.read(job_id, request.state.owner)
    request.state.job_id = job.id
    caller = Caller.of(request.scope)
    async with await runtime.bodies.hold(caller.owner, runtime.store.document(job)) as document:
        page = await runtime.intake.render_report(document, caller)
    headers = {**NO_STORE, **page.labels}
    return await computed_answer(runtime.bodies, caller.owner, page.content, "text/html", headers)


@router.get(
    "/jobs/{id}/request",
    tags=["Jobs"],
    summary="Read a job's request",
    response_model=dict[str, Any],
    response_description="The request, without `data`.",
    responses=problems(401, 404, 422, 429, 503),
)
async def get_request(request: Request, job_id: JobId) -> Response:
    """The request as it was accepted, without its data. Add the data again to repeat the job."""
    store = Runtime.of(request).store
    job = await store.read(job_id, request.state.owner)
    request.state.job_id = job.id
    return await request_response(store, job)


@router.post(
    "/jobs/{id}/cancel",
    tags=["Jobs"],
    summary="Cancel a job",
    responses={
        200: answer("Job", "The job: cancelled, or as it had ended before."),
        **problems(401, 404, 422, 429, 503),
    },
)
async def cancel_job(request: Request, job_id: JobId) -> Response:
    """Cancel a job that is queued or running. One that has ended is left as it is."""
    return answer_with(request, await Runtime.of(request).store.cancel(job_id, request.state.owner))


@router.delete(
    "/jobs/{id}",
    tags=["Jobs"],
    summary="Cancel or remove a job",
    responses={
        200: answer("Job", "The job, now cancelled."),
        204: {"description": "The job had ended, and is now removed."},
        **problems(401, 404, 422, 429, 503),
    },
)
async def delete_job(request: Request, job_id: JobId) -> Response:
    """Cancel a job that is queued or running. Remove one that has ended, with its result."""
    job = await Runtime.of(request).store.delete(job_id, request.state.owner)
    request.state.job_id = job_id
    return answer_with(request, job) if job else Response(status_code=204)


router.routes.extend([*job_list.router.routes, *health.router.routes])


@router.get("/", include_in_schema=False)
async def open_docs(request: Request) -> Response:
    prefix = request.scope["root_path"]
    return RedirectResponse(f"{prefix}/docs" if prefix else "docs")


async def submit(
    request: Request,
    wait: float,
    idempotency_key: str | None,
    callback_url: str | None,
    prepare: Callable[[Body, Caller], Awaitable[Output]],
) -> Response:
    """Queue the job that `prepare(body, caller)` makes of the request's body."""
    runtime, owner, request_id = Runtime.of(request), request.state.owner, request.state.request_id
    # A job is made even if its client has left, who may count on a webhook or on a repeat.
    caller = Caller(owner, request_id)
    callback = "" if callback_url is None else runtime.webhooks.checked_url(callback_url)
    async with await runtime.bodies.read(owner, request) as body:
        fingerprint = await body.fingerprint() if idempotency_key else ""
        if fingerprint and callback:
            # Otherwise a repeat with another URL would wait for an event that goes elsewhere.
            fingerprint += hashlib.sha256(callback.encode()).hexdigest()
        submitter = Submitter(owner, request_id, idempotency_key, fingerprint, callback)
        job = await runtime.submit(submitter, body, lambda: prepare(body, caller))
    job = await runtime.outcome(job, min(wait, MAX_WAIT_SECONDS), request.state.departure)
    response = answer_with(request, job, 200 if job.has_ended else 202)
    response.headers["Location"] = f"{request.scope['root_path']}/jobs/{job.id}"
    return response


def answer_with(request: Request, job: JobRecord, status: int = 200) -> Response:
    request.state.job_id = job.id
    return job_response(Runtime.of(request).store, job, status)
