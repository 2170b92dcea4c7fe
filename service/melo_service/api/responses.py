"""A job as an HTTP response."""

import contextlib

from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from melo_service.api.compression import asks_for_gzip
from melo_service.jobs.record import JobRecord
from melo_service.jobs.store import JobStore
from melo_service.problems import Problem

JSON = "application/json"
NO_STORE = {"Cache-Control": "no-store"}


class Streamed(StreamingResponse):
    """Content that is read, from Redis or a file, while it is sent."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["method"] == "HEAD":
            await Response(b"", self.status_code, self.headers)(scope, receive, send)
        else:
            await super().__call__(scope, receive, send)

    async def stream_response(self, send: Send) -> None:
        # If the job or Redis goes away midway, the connection closes short of Content-Length.
        with contextlib.suppress(Problem):
            await super().stream_response(send)


class StreamedJob(Streamed):
    """A large result is passed on in small pieces, so its readers cannot fill the API's memory."""

    def __init__(self, store: JobStore, job: JobRecord, status: int) -> None:
        headers = {**NO_STORE, "Content-Length": str(job.document_bytes())}
        super().__init__(store.document(job), status, headers, JSON)
        self._store, self._job = store, job

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._job.is_compressed and asks_for_gzip(scope):
            self.body_iterator = self._store.gzipped_document(self._job)
            self.headers["Content-Encoding"] = "gzip"
            self.headers["Content-Length"] = str(self._job.gzipped_bytes())
            self.headers.add_vary_header("Accept-Encoding")
        await super().__call__(scope, receive, send)


def job_response(store: JobStore, job: JobRecord, status: int = 200) -> Response:
    if job.is_whole:
        return Response(job.opening() + job.closing, status, NO_STORE, JSON)
    return StreamedJob(store, job, status)
