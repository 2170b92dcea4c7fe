"""Who a request's work is for."""

import asyncio
from typing import NamedTuple

from starlette.types import Scope

from melo_service.problems import Problem


class Caller(NamedTuple):
    owner: str
    request_id: str
    departure: asyncio.Future[None] | None = None
    """Done once the client has closed its connection. None for work that goes on regardless."""

    @classmethod
    def of(cls, scope: Scope) -> "Caller":
        state = scope["state"]
        return cls(state["owner"], state["request_id"], state["departure"])

    @property
    def has_left(self) -> bool:
        return self.departure is not None and self.departure.done()


def client_left() -> Problem:
    return Problem("client_left", "The client left before the answer, so the work stopped.", 400)
