"""A way past FastAPI's layers and router for the route that takes most of the traffic."""

from collections.abc import Awaitable, Callable

from fastapi import FastAPI
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import Receive, Scope, Send


class Shortcut:
    """Calls a POST route that takes nothing but its request, and so has no dependencies to solve.

    The gate outside it turns a problem into an answer, as the application's handlers would.
    """

    def __init__(self, app: FastAPI, endpoint: Callable[[Request], Awaitable[Response]]) -> None:
        self._app = app
        (self._route,) = (r for r in app.routes if isinstance(r, Route) and r.endpoint is endpoint)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        route = self._route
        if scope.get("method") == "POST" and scope["path"] == scope["root_path"] + route.path:
            scope["app"], scope["route"] = self._app, route
            response = await route.endpoint(Request(scope, receive))
            await response(scope, receive, send)
        else:
            await self._app(scope, receive, send)
