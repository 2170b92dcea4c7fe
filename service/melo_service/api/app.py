"""Assembles the ASGI application."""

import copy
from functools import cache
from typing import Any

from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import BaseRoute, Mount, Route
from starlette.types import ASGIApp

from melo_service.api.compression import Compression
from melo_service.api.errors import add_error_handlers
from melo_service.api.middleware import DOCS_ASSETS, Gate
from melo_service.api.openapi import TITLE, build_document
from melo_service.api.prefix import Prefix
from melo_service.api.routes import estimate_sync, router
from melo_service.api.runtime import Runtime
from melo_service.api.shortcut import Shortcut
from melo_service.settings import Settings

EXPOSED_HEADERS = ("Location", "Retry-After", "WWW-Authenticate", "X-Request-ID")
SWAGGER_OPTIONS = {
    "tryItOutEnabled": True,
    # The validator is a service on the internet.
    "validatorUrl": None,
    # Colouring makes an element of every token, which freezes the page on a large answer.
    "syntaxHighlight": False,
}


@cache
def openapi_document() -> dict[str, Any]:
    return build_document(router)


def create_app(runtime: Runtime, settings: Settings) -> ASGIApp:
    app = FastAPIOffline(
        title=TITLE,
        routes=router.routes,
        lifespan=lambda _: runtime.running(),
        redoc_url=None,
        redirect_slashes=False,
        static_url=DOCS_ASSETS,
        swagger_ui_parameters=SWAGGER_OPTIONS,
    )
    app.state.runtime = runtime
    app.openapi = openapi_document  # type: ignore[method-assign]
    app.router.routes[:] = map(_with_head, app.routes)
    add_error_handlers(app)
    # Each wraps those before it. `add_middleware` would put them inside FastAPI's own layers.
    wrapped: ASGIApp = Shortcut(app, estimate_sync)
    wrapped = Compression(wrapped)
    wrapped = Gate(wrapped, runtime.access, runtime.metrics)
    if settings.root_path:
        paths = [route.path for route in app.routes if isinstance(route, Route | Mount)]
        wrapped = Prefix(wrapped, settings.root_path, paths)
    if settings.cors_origins:
        # Outside the gate: a preflight carries no key, and a page must be able to read a refusal.
        wrapped = CORSMiddleware(
            wrapped,
            allow_origins=settings.cors_origins,
            allow_methods=("GET", "HEAD", "POST", "DELETE"),
            allow_headers=("*",),
            allow_private_network="*" not in settings.cors_origins,
            expose_headers=EXPOSED_HEADERS,
        )
    return wrapped


def _with_head(route: BaseRoute) -> BaseRoute:
    """A copy takes HEAD, so that the OpenAPI document still lists each operation once."""
    if not (isinstance(route, Route) and route.methods and "GET" in route.methods):
        return route
    widened = copy.copy(route)
    widened.methods = route.methods | {"HEAD"}
    return widened
