"""What happens around every request: its id, its key, its log line and its metrics."""

import asyncio
import random
import re
import time
from http import HTTPMethod

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from melo_service.api.access import Access
from melo_service.api.errors import problem_response
from melo_service.api.metrics import Metrics
from melo_service.api.report_access import is_report_link
from melo_service.isolation.parent import internal_error
from melo_service.logs import log, log_fault
from melo_service.problems import Problem

DOCS_ASSETS = "/docs/assets"
# Whatever is not listed needs a key, so a new route is closed by default.
PUBLIC_PATHS = frozenset({"/", "/docs", "/openapi.json", "/health/live", "/health/ready"})
REQUEST_ID = re.compile(rb"[\w.-]{1,64}")
METHODS = frozenset(HTTPMethod)
STARTS_AT_ONCE = 64


class Gate:
    """Sets `request.state.request_id` and `.owner`, and logs `.job_id` and `.code` if set."""

    def __init__(self, app: ASGIApp, access: Access, metrics: Metrics) -> None:
        self._app = app
        self._access = access
        self._metrics = metrics
        self._starts = asyncio.Semaphore(STARTS_AT_ONCE)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started = time.perf_counter()
        headers, state = dict(scope["headers"]), scope.setdefault("state", {})
        path = scope["path"].removeprefix(scope["root_path"])
        request_id = headers.get(b"x-request-id", b"")
        if not REQUEST_ID.fullmatch(request_id):
            request_id = b"%016x" % random.getrandbits(64)
        state["request_id"] = request_id.decode()
        status = 0

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *message["headers"],
                    (b"x-request-id", request_id),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        try:
            is_public = path in PUBLIC_PATHS or path.startswith(DOCS_ASSETS + "/")
            if not (is_public or is_report_link(scope)):
                state["owner"] = self._access.admit(headers.get(b"authorization", b""))
            if scope["query_string"]:
                await self._pace()
            await self._app(scope, receive, send_with_id)
        except Exception as error:
            if not isinstance(error, Problem):
                log_fault(error, request_id=state["request_id"])
            problem = error if isinstance(error, Problem) else internal_error()
            state["code"] = problem.code
            if not status:
                await problem_response(problem, scope)(scope, receive, send_with_id)
        finally:
            self._record(scope, status, time.perf_counter() - started)

    async def _pace(self) -> None:
        """Thousands of long polls that started in one pass of the event loop would keep it from
        Redis's answers until they were overdue."""
        await self._starts.acquire()
        asyncio.get_running_loop().call_soon(self._starts.release)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # The route's pattern, not the path: the client's text is neither logged nor a label.
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in METHODS else "OTHER"
        self._metrics.count_request(method, route, status, seconds)
        if status == 200 and route.startswith("/health/"):
            return
        state = scope["state"]
        log(
            "request",
            request_id=state["request_id"],
            method=method,
            route=route,
            status=status,
            seconds=round(seconds, 4),
            job_id=state.get("job_id"),
            code=state.get("code"),
        )
