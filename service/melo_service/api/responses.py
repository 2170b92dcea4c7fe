"""A job as an HTTP response."""

import contextlib

from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from melo_service.jobs.record import JobRecord
from melo_service.jobs.store import JobStore
from melo_service.problems import Problem

JSON = "application/json"
NO_STORE = {"Cache-Control": "no-store"}


class StreamedJob(StreamingResponse):
    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["method"] == "HEAD":
            await Response(b"", self.status_code, self.headers)(scope, receive, send)
        else:
            await super().__call__(scope, receive, send)

    async def stream_response(self, send: Send) -> None:
        # If the job or Redis goes away midway, the connection closes short of Content-Length.
        with contextlib.suppress(Problem):
            await super().stream_response(send)


def job_response(store: JobStore, job: JobRecord, status: int = 200) -> Response:
    """A large result is passed on chunk by chunk, so its readers cannot fill the API's memory."""
    if job.result_chunks <= 1:
        return Response(job.opening() + job.closing, status, NO_STORE, JSON)
    headers = {**NO_STORE, "Content-Length": str(job.document_bytes())}
    return StreamedJob(store.document(job), status, headers, JSON)
