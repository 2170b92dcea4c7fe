"""Serving under a proxy's prefix, whether the proxy strips it or passes it on."""

from collections.abc import Iterable

from starlette.types import ASGIApp, Receive, Scope, Send


class Prefix:
    """Makes every `path` begin with `root_path`, as ASGI has it."""

    def __init__(self, app: ASGIApp, prefix: str, route_paths: Iterable[str]) -> None:
        self._app = app
        self._prefix = prefix
        self._sections = frozenset(map(_section, route_paths))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            scope["root_path"] = self._prefix
            scope["path"] = self._prefix + self._without_prefix(scope["path"])
        await self._app(scope, receive, send)

    def _without_prefix(self, path: str) -> str:
        # The prefix may be named like a route: under /estimate, /estimate/sync has lost it already.
        if path == self._prefix:
            return path if _section(path) in self._sections else "/"
        rest = path.removeprefix(self._prefix)
        return rest if rest.startswith("/") and _section(rest) in self._sections else path


def _section(path: str) -> str:
    return path.removeprefix("/").partition("/")[0]
