"""The routes that an operator's probes and scrapers call."""

from fastapi import APIRouter, Request
from starlette.responses import Response

from melo_engine import __version__
from melo_service.api.openapi import PUBLIC, problems, text_answer
from melo_service.api.runtime import Runtime
from melo_service.jobs.refusals import refusal
from melo_service.problems import Problem
from melo_service.schemas.jobs import Liveness, Readiness

router = APIRouter(generate_unique_id_function=lambda route: route.name)


@router.get("/health/live", tags=["Operations"], summary="Is the API up?", openapi_extra=PUBLIC)
async def check_live() -> Liveness:
    """Answers whatever the state of Redis and the workers."""
    return Liveness(status="alive", version=__version__)


@router.get(
    "/health/ready",
    tags=["Operations"],
    summary="Can jobs run?",
    responses=problems(503),
    openapi_extra=PUBLIC,
)
async def check_ready(request: Request) -> Readiness:
    """A 503 says why Redis takes no writes, or that the workers are missing."""
    store = Runtime.of(request).store
    await store.check_writable()
    survey = await store.survey()
    if not survey.workers:
        raise refusal("no_workers")
    return Readiness(status="ready", workers=survey.workers)


@router.get(
    "/metrics",
    tags=["Operations"],
    summary="Prometheus metrics",
    response_class=Response,
    responses={
        200: text_answer("text/plain", "Prometheus text."),
        **problems(401, 429),
    },
)
async def get_metrics(request: Request) -> Response:
    """Requests of this API process; jobs and workers of the whole service."""
    runtime = Runtime.of(request)
    try:
        survey = await runtime.store.survey()
    except Problem:
        survey = None
    return Response(runtime.metrics.render(survey), media_type="text/plain; version=0.0.4")
