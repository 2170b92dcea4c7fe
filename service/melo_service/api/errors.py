"""Every error leaves as an RFC 9457 problem, or as a page if a browser asked for a report."""

from http import HTTPStatus

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Match
from starlette.types import Scope

from melo_service.api.report_access import asks_for_report
from melo_service.api.responses import NO_STORE
from melo_service.problems import Problem

PROBLEM_TYPE = "application/problem+json"

ROUTING_DETAILS = {
    404: "There is no such route. /docs lists them.",
    405: "This route does not take that method. /docs lists what it takes.",
}


def problem_response(problem: Problem, scope: Scope) -> Response:
    # Text from a request may hold lone surrogates, which UTF-8 cannot carry.
    document = problem.document() | {"detail": problem.detail.encode(errors="replace").decode()}
    if asks_for_report(scope) and "text/html" in Headers(scope=scope).get("accept", ""):
        from melo_service.report.page import REPORT_HEADERS, render_problem

        headers = problem.headers | REPORT_HEADERS | NO_STORE
        return HTMLResponse(render_problem(document), problem.status, headers)
    return JSONResponse(document, problem.status, problem.headers, PROBLEM_TYPE)


def add_error_handlers(app: FastAPI) -> None:
    @app.exception_handler(Problem)
    async def refused(request: Request, problem: Problem) -> Response:
        request.state.code = problem.code
        return problem_response(problem, request.scope)

    @app.exception_handler(Exception)
    async def leave_to_the_gate(_: Request, error: Exception) -> Response:
        raise error

    @app.exception_handler(RequestValidationError)
    async def bad_parameter(request: Request, error: RequestValidationError) -> Response:
        detail = " ".join(f"`{fault['loc'][-1]}`: {fault['msg']}." for fault in error.errors())
        return await refused(request, Problem("invalid_request", detail))

    @app.exception_handler(HTTPException)
    async def not_routed(request: Request, error: HTTPException) -> Response:
        code = HTTPStatus(error.status_code).name.lower()
        detail = ROUTING_DETAILS.get(error.status_code, error.detail)
        headers = dict(error.headers or {})
        if "Allow" in headers:
            headers["Allow"] = _allowed_methods(request)
        return await refused(request, Problem(code, detail, error.status_code, headers))


def _allowed_methods(request: Request) -> str:
    """Of all the path's routes; Starlette names only the first one's."""
    routes = [r for r in request.app.routes if r.matches(request.scope)[0] == Match.PARTIAL]
    return ", ".join(sorted({method for route in routes for method in route.methods}))
