"""Assembles the ASGI application."""

from functools import cache
from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from service.api.errors import add_error_handlers
from service.api.middleware import DOCS_ASSETS, Gate
from service.api.openapi import TITLE, build_document
from service.api.routes import router
from service.api.runtime import Runtime


@cache
def openapi_document() -> dict[str, Any]:
    return build_document(router)


def create_app(runtime: Runtime) -> FastAPI:
    app = FastAPIOffline(
        title=TITLE,
        routes=router.routes,
        lifespan=lambda _: runtime.running(),
        redoc_url=None,
        redirect_slashes=False,
        static_url=DOCS_ASSETS,
        # No validator, which is a service on the internet.
        swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None},
    )
    app.state.runtime = runtime
    app.openapi = openapi_document  # type: ignore[method-assign]
    app.add_middleware(Gate, access=runtime.access, metrics=runtime.metrics)
    add_error_handlers(app)
    return app
