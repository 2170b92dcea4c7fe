"""A job's request, read back as an HTTP response."""

from collections.abc import AsyncIterator

from starlette.responses import Response

from melo_service.api.responses import JSON, NO_STORE, Streamed
from melo_service.jobs.record import JobRecord
from melo_service.jobs.refusals import refusal
from melo_service.jobs.scripts import request_key
from melo_service.jobs.store import JobStore, promptly
from melo_service.problems import Problem
from melo_service.stored_request import PIECE_BYTES, unpack_piece


async def request_response(store: JobStore, job: JobRecord) -> Response:
    if "request_bytes" not in job.fields:
        detail = "The release that accepted this job did not keep requests, so there is none."
        raise Problem("request_not_kept", detail, 404)
    size = int(job.fields["request_bytes"])

    async def piece(index: int) -> bytes:
        if not (stored := await promptly(store.redis.lindex(request_key(job.id), index))):
            raise refusal("job_not_found")
        return unpack_piece(stored)

    async def pieces() -> AsyncIterator[bytes]:
        for start in range(0, size, PIECE_BYTES):
            yield await piece(start // PIECE_BYTES)

    if size <= PIECE_BYTES:
        return Response(await piece(0), 200, NO_STORE, JSON)
    return Streamed(pieces(), 200, {**NO_STORE, "Content-Length": str(size)}, JSON)
