"""Computed answers. A large one waits on disk, so that a slow reader holds little memory."""

import asyncio
from collections.abc import AsyncIterator, Mapping

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from melo_service.api.bodies import Body, BodyReader
from melo_service.api.responses import Streamed

LARGEST_WHOLE_BYTES = 2**18
PIECE_BYTES = 2**17


class _SpooledAnswer(Streamed):
    def __init__(self, body: Body, media_type: str, headers: Mapping[str, str]) -> None:
        self._spooled = body
        headers = {**headers, "Content-Length": str(body.size)}
        super().__init__(self._pieces(), 200, headers, media_type)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async with self._spooled:
            await super().__call__(scope, receive, send)

    async def _pieces(self) -> AsyncIterator[bytes]:
        chunks = self._spooled.chunks(PIECE_BYTES)
        while piece := await asyncio.to_thread(next, chunks, b""):
            yield piece


async def computed_answer(
    bodies: BodyReader,
    owner: str,
    content: bytes,
    media_type: str,
    headers: Mapping[str, str] | None = None,
) -> Response:
    if len(content) <= LARGEST_WHOLE_BYTES:
        return Response(content, 200, headers, media_type)
    return _SpooledAnswer(await bodies.spool(owner, content), media_type, headers or {})
